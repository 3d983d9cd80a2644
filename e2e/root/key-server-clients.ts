// Runs in its own namespaces. GnuPG and Sequoia use wksd as their key server, over TLS.
import assert from 'node:assert/strict';
import { Owner, armored } from '../../testkit/keys.ts';
import { messageIn } from '../../testkit/mails.ts';
import { run, withScope } from '../../testkit/scope.ts';
import { fetchFromKeyServer, sendToKeyServer } from '../../testkit/sequoia.ts';
import { onlineGnuPG } from './internet.ts';
import { HOST, startPublicProvider } from './public-provider.ts';

const ADA = 'ada@example.org';
const SERVER = `hkps://${HOST}`;
const WITH_SERVER = ['--keyserver', SERVER];

await withScope(async (scope) => {
  const { provider, served, mailAfter, confirmAt } = await startPublicProvider(scope, true);
  const [ada, reader] = [onlineGnuPG(scope), onlineGnuPG(scope)];
  const fingerprint = await ada.generate(`Ädä: 100% <${ADA}>`);
  const send = async () => void (await ada.gpg([...WITH_SERVER, '--send-keys', fingerprint]));
  await confirmAt((await ada.gpg(['--skip-verify', '--decrypt'], messageIn(await mailAfter(ADA, send)))).stdout);
  assert.deepEqual(await served(ADA), [{ fingerprint, isRevoked: false }]);
  console.log('--send-keys');

  const search = [
    'gpg',
    '--no-tty',
    '--command-fd',
    '0',
    '--display-charset',
    'utf-8',
    ...WITH_SERVER,
    '--search-keys',
    ADA,
  ];
  const { stdout } = await run(search, { env: reader.env, input: 'q\n' });
  assert.match(stdout, new RegExp(`Ädä: 100% <${ADA}>\\s+255 bit EDDSA key ${fingerprint.slice(-16)}`));
  console.log('--search-keys');

  const validity = async () => /^pub:(.)/m.exec((await reader.gpg(['--with-colons', '-k', fingerprint])).stdout)![1];
  await reader.gpg([...WITH_SERVER, '--recv-keys', fingerprint]);
  assert.notEqual(await validity(), 'r');
  console.log('--recv-keys');

  await ada.gpg(['--import'], (await run(['sed', 's/^:-----/-----/', ada.revocationFile(fingerprint)])).stdout);
  await send();
  await provider.wksd.install(new Owner(ADA));
  await reader.gpg([...WITH_SERVER, '--refresh-keys']);
  assert.equal(await validity(), 'r');
  console.log('--refresh-keys');

  const bob = new Owner('bob@example.org');
  const request = await mailAfter(bob.address, () => sendToKeyServer(SERVER, scope.file(armored(bob.packets))));
  await confirmAt(await (await provider.wksd.client(bob)).decrypt(request));
  for (const query of [bob.address, bob.fingerprint]) {
    const shown = await reader.gpg(['--show-keys'], await fetchFromKeyServer(SERVER, query));
    assert.match(shown.stdout, new RegExp(bob.fingerprint));
  }
  console.log('sq');
});
