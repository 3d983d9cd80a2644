// Runs in its own namespaces. Clients are told nothing: names, port 443 and the system's CA bundle all lead to wksd.
import assert from 'node:assert/strict';
import { Provider } from '../../testkit/provider.ts';
import { mustRun, until, withScope } from '../../testkit/scope.ts';
import { fetchFromWkd } from '../../testkit/sequoia.ts';
import { Wksd } from '../../testkit/wksd.ts';
import { onlineGnuPG, simulateInternet } from './internet.ts';

await withScope(async (scope) => {
  // example.org is found by the advanced method. example.net has no subdomain, and so is found by the direct one.
  const { https } = await simulateInternet(scope, 'openpgpkey.example.org', 'example.net');
  const { dovecot, relay, wksd } = await Provider.start(scope, {
    wksd: await Wksd.init(scope, '--domain', 'example.net'),
  });
  await wksd.serve([], https);
  assert.match(
    (await wksd.must('doctor')).stdout,
    /^ok +WKD of example.org +https:\/\/openpgpkey\.[^]*^ok +WKD of example.net +https:\/\/example\.net/m,
  );

  for (const domain of ['example.org', 'example.net']) {
    const [address, owner] = [`ada@${domain}`, onlineGnuPG(scope)];
    const program = await owner.wksClientPath();
    const client = async (args: string[], input?: string) =>
      (await mustRun([program, ...args], { input, env: owner.env })).stdout;
    await client(['--supported', address]);
    const fingerprint = await owner.generate(`Test <${address}>`);
    const submission = await client(['--create', fingerprint, address]);
    assert.match(submission, new RegExp(`^To: key-submission@${domain}$`, 'm'));
    dovecot.deliver(submission);
    dovecot.deliver(await client(['--receive'], await until('the request', () => relay.to(address)[0])));
    await until('the notice', () => relay.to(address)[1]);

    assert.match(
      (await onlineGnuPG(scope).gpg(['--auto-key-locate', 'clear,wkd', '--locate-keys', address])).stdout,
      new RegExp(fingerprint),
    );
    assert.match((await owner.gpg(['--show-keys'], await fetchFromWkd(address))).stdout, new RegExp(fingerprint));
    console.log(`found ${address}`);
  }
});
