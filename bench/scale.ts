// What each operation costs as the directory grows.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import path from 'node:path';
import type { Address } from '../src/base/address.ts';
import { encodePackets } from '../src/pgp/packets.ts';
import { wkdHash } from '../src/wkd/tree.ts';
import { gpgWksServer } from '../testkit/gnupg.ts';
import { Owner } from '../testkit/keys.ts';
import { SUBMISSION } from '../testkit/mails.ts';
import { measured } from '../testkit/memory.ts';
import { Provider } from '../testkit/provider.ts';
import { mustRun, withScope, type Scope } from '../testkit/scope.ts';
import { Wksd } from '../testkit/wksd.ts';
import { alternate, report, timed } from './figures.ts';
import { lookUpsPerSecond, nginxOn, wkdPaths } from './look-ups.ts';
import { curveKeyholders, publishAll, startService, usersOf } from './publications.ts';

const SIZES = (process.env.SIZES ?? '1000,10000,100000').split(',').map(Number);

function makeTree(scope: Scope, size: number) {
  const top = scope.path('tree');
  fs.mkdirSync(path.join(top, 'example.org/hu'), { recursive: true });
  for (let index = 0; index < size; index++) {
    const { address, packets } = new Owner(`old${index}@example.org`);
    fs.writeFileSync(path.join(top, 'example.org/hu', wkdHash(address as Address)), encodePackets(packets));
  }
  return top;
}

async function peerInstalls(scope: Scope) {
  const { server } = await gpgWksServer(scope);
  const files = curveKeyholders(100).map(({ address, packets }) => [scope.file(encodePackets(packets)), address]);
  const seconds = await timed(async () => {
    for (const args of files) await server(['--install-key', ...args]);
  });
  return files.length / seconds;
}

async function populate(scope: Scope, size: number) {
  const wksd = await Wksd.init(scope);
  const tree = makeTree(scope, size);
  await mustRun(['sync']);
  const peer = await peerInstalls(scope);
  for (const args of [
    ['keys', 'import', tree],
    ['verify'],
    ['rebuild'],
    ['cleanup', '--outbox', scope.path('outbox')],
  ]) {
    if (args[0] === 'rebuild') fs.renameSync(path.join(wksd.state, 'wkd'), scope.path('old-tree'));
    const { status, stderr, seconds, megabytes, usage } = await measured(wksd.argv(...args));
    assert.equal(status, 0, stderr);
    const name = args[0] === 'keys' ? 'keys import' : args[0];
    const [own, kernel, read] = [usage.userCPUTime, usage.systemCPUTime, usage.fsRead * 512].map((sum) =>
      Math.round(sum / size),
    );
    const each = `each: ${own} µs in wksd, ${kernel} µs in the kernel, ${read} bytes from disk`;
    report(`${size} addresses: ${name}`, size / seconds, `addresses/s, ${megabytes.toFixed(0)} MB; ${each}`);
    if (args[0] === 'keys') {
      report(
        `${size} addresses: over gpg-wks-server --install-key (${peer.toFixed(1)}/s)`,
        size / seconds / peer,
        'times',
      );
    }
  }
  return wksd;
}

export const scale = () =>
  withScope(async (scope) => {
    const installations = [];
    for (const size of SIZES) installations.push({ size, wksd: await populate(scope, size) });
    const sites = [];
    for (const { size, wksd } of [installations[0], installations.at(-1)!]) {
      const provider = await Provider.start(scope, { wksd });
      sites.push({ size, wksd, provider, port: (await startService(provider)).port, nginxPort: await nginxOn(wksd) });
    }
    await mustRun(['sync']);
    const targets = sites.flatMap(({ wksd, port, nginxPort }) => {
      const paths = wkdPaths(wksd);
      // Into the page cache, or the first to ask would pay for the other.
      for (const name of paths) fs.readFileSync(path.join(wksd.state, 'wkd', name));
      return [port, nginxPort].map((each) => [scope, each, paths] as const);
    });
    const lookUps = await alternate(targets, (target) => lookUpsPerSecond(...target));
    const rates = await alternate(sites, async ({ provider, wksd }, round) =>
      publishAll(provider, await usersOf(curveKeyholders(500, `new${round}-`), wksd.file(SUBMISSION)!)),
    );
    for (const [index, { size }] of sites.entries()) {
      const [own, nginx] = lookUps.slice(index * 2);
      report(`${size} addresses: publications`, rates[index], '/s');
      report(
        `${size} addresses: look-ups`,
        own,
        `/s, ${(own / nginx).toFixed(2)} of one nginx worker (${nginx.toFixed(0)}/s)`,
      );
    }
    report('cost of a publication, largest over smallest', rates[0] / rates[1], 'times');
    report(
      'cost of a look-up, largest over smallest',
      lookUps[0] / lookUps[2],
      `times (nginx: ${(lookUps[1] / lookUps[3]).toFixed(2)})`,
    );
  });
