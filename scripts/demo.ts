// npm run demo [-- --exit]: a throwaway provider around the real `wksd serve`, and a key that GnuPG publishes there.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Address } from '../src/base/address.ts';
import { wkdHash } from '../src/wkd/tree.ts';
import { PASSWORD } from '../testkit/dovecot.ts';
import { GnuPG } from '../testkit/gnupg.ts';
import { SUBMISSION } from '../testkit/mails.ts';
import { Provider } from '../testkit/provider.ts';
import { submit } from '../testkit/relay.ts';
import { until, withScope } from '../testkit/scope.ts';
import { Wksd } from '../testkit/wksd.ts';

const ADA = 'ada@example.org';

let steps = 0;
const step = (text: string) => console.log(`\n${++steps}. ${text}`);
const show = (text: string) => console.log(text.trim().replace(/^/gm, '     '));
const headersOf = (mail: string) => mail.match(/^(From|To|Subject|Wks-Phase):.*/gm)!.join('\n');

await withScope(async (scope) => {
  step('A provider for example.org starts on loopback: Dovecot, an SMTP relay, Redis and wksd.');
  const { dovecot, relay, redis, wksd } = await Provider.start(scope, { delivers: true });
  Object.assign(wksd.env, await Wksd.webSettings());
  const service = await wksd.serve();
  const base = `${wksd.env.WKSD_WEB_URL}/.well-known/openpgpkey/example.org`;
  const urlOf = (address: string) => `${base}/hu/${wkdHash(address as Address)}`;
  const download = async (url: string) => Buffer.from(await (await fetch(url)).arrayBuffer());
  show(
    `IMAP 127.0.0.1:${dovecot.ports.imap}   SMTP 127.0.0.1:${relay.port}   Redis 127.0.0.1:${redis.port}\n${base}/policy`,
  );

  step('A user makes a key with two addresses, and fetches the key of the submission address.');
  const gnupg = new GnuPG(scope);
  const fingerprint = await gnupg.generate(ADA);
  await gnupg.gpg(['--quick-add-uid', fingerprint, 'private@example.com']);
  await gnupg.gpg(['--import'], await download(urlOf(SUBMISSION)));
  show((await gnupg.gpg(['--list-keys', fingerprint])).stdout);

  step('gpg-wks-client mails her key to the submission address.');
  const submission = await gnupg.wksClient(['--create', fingerprint, ADA]);
  await submit(relay.port, ADA, SUBMISSION, submission);
  show(headersOf(submission));

  step('wksd finds it in the IMAP inbox, and sends her a nonce that only this key can read.');
  const request = await until('the request', async () => (await dovecot.inboxOf(ADA))[0]);
  show(headersOf(request));

  step('gpg-wks-client sends the nonce back, and wksd publishes the key.');
  await submit(relay.port, ADA, SUBMISSION, await gnupg.wksClient(['--receive'], request));
  show(headersOf(await until('the notice', async () => (await dovecot.inboxOf(ADA))[1])));

  step('Anyone can now fetch it over HTTP, with that one address.');
  const fetched = (await new GnuPG(scope).gpg(['--show-keys'], await download(urlOf(ADA)))).stdout;
  assert.ok(fetched.includes(fingerprint) && !fetched.includes('private@'));
  show(`${urlOf(ADA)}\n\n${fetched}`);

  step('Key owners can do the same in a browser, and it answers as a key server too.');
  const page = `${wksd.env.WKSD_WEB_URL}/look-up?q=${ADA}`;
  assert.ok(String(await download(page)).includes(fingerprint));
  show(`${wksd.env.WKSD_WEB_URL}/\n${page}`);

  step(`The operator asks: wksd history ${ADA}`);
  show((await wksd.must('history', ADA)).stdout);

  if (!process.stdin.isTTY || process.argv.includes('--exit')) return;
  const exports = Object.entries({ ...wksd.env, ...gnupg.env, WKSD_CONFIG: wksd.configFile }).map(
    ([name, value]) => `export ${name}='${value}'`,
  );
  const shell = scope.file([...exports, `alias wksd='${wksd.program.join(' ')}'`, ''].join('\n'), 'env.sh');
  console.log(`\nIt all keeps running. Every address at example.org has a mailbox, with the password "${PASSWORD}".`);
  console.log(
    `In another terminal:\n\n     . ${shell}\n     wksd status\n\nCtrl-C ends it and removes everything. The log of wksd follows.\n`,
  );
  for (let shown = service.log.length; ; await sleep(300)) {
    const news = service.log.slice(shown);
    shown += news.length;
    process.stdout.write(news);
  }
});
