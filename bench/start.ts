// What a process of its own costs, as when an MTA pipes each mail, and what the service holds while it has nothing to do.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import * as openpgp from 'openpgp';
import { gpgWksServer } from '../testkit/gnupg.ts';
import { SUBMISSION, isRequest } from '../testkit/mails.ts';
import { residentMegabytes } from '../testkit/memory.ts';
import { Provider } from '../testkit/provider.ts';
import { mustRun, withScope } from '../testkit/scope.ts';
import { PROGRAM, Wksd } from '../testkit/wksd.ts';
import { median, report, timed } from './figures.ts';
import { curveKeyholders, publishAll, startService, usersOf } from './publications.ts';

const CALLS = 41;

/** Extra CA certificates are read at every start of Node.js, which would flatter the ratios. */
const BARE = { NODE_EXTRA_CA_CERTS: '', NODE_OPTIONS: '' };

export const start = () =>
  withScope(async (scope) => {
    const { privateKey, publicKey } = await openpgp.generateKey({ userIDs: { name: SUBMISSION }, format: 'object' });
    const wksd = await Wksd.init(scope, '--submission-key', scope.file(privateKey.armor()));
    const peer = await gpgWksServer(scope, privateKey.armor());
    const answered = async (ran: Promise<{ stdout: string }>) => assert.ok(isRequest((await ran).stdout));
    const commands: Record<string, (input: string) => Promise<unknown>> = {
      'node -e 0': () => mustRun([process.execPath, '-e', '0'], { env: BARE }),
      'wksd --help': () => mustRun([...PROGRAM, '--help'], { env: BARE }),
      'wksd receive': (input) => answered(mustRun(wksd.argv('receive'), { input, env: BARE })),
      'gpg-wks-server --receive': (input) => answered(peer.server(['--receive'], input)),
    };
    const seconds = Object.keys(commands).map((): number[] => []);
    for (const { submission } of await usersOf(curveKeyholders(CALLS), Buffer.from(publicKey.write()))) {
      for (const [index, run] of Object.values(commands).entries()) {
        seconds[index].push(await timed(() => run(submission)));
      }
    }
    for (const [index, name] of Object.keys(commands).entries()) {
      report(
        name,
        median(seconds[index]) * 1000,
        `ms, ${(median(seconds[index]) / median(seconds[0])).toFixed(2)} times node -e 0`,
      );
    }
  });

export const rest = () =>
  withScope(async (scope) => {
    for (const settings of [{}, await Wksd.webSettings()]) {
      const provider = await Provider.start(scope);
      const { child } = await startService(provider, { ...BARE, ...settings });
      const side = 'WKSD_WEB_URL' in settings ? ', with the web side' : '';
      await sleep(10_000);
      report(`serve and its Redis, 10 s after the start${side}`, residentMegabytes(child.pid!), 'MB');
      if (side) continue;
      await publishAll(provider, await usersOf(curveKeyholders(20), provider.wksd.file(SUBMISSION)!));
      await sleep(60_000);
      report('and 60 s after 20 publications', residentMegabytes(child.pid!), 'MB');
    }
  });
