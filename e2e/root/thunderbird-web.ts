// Runs in its own namespaces. Ada publishes with Thunderbird's button, and it learns of a revocation of Bob's key.
import assert from 'node:assert/strict';
import { Owner } from '../../testkit/keys.ts';
import { withScope } from '../../testkit/scope.ts';
import { Thunderbird } from '../../testkit/thunderbird.ts';
import { HOST, startPublicProvider } from './public-provider.ts';

const ADA = 'ada@example.org';

await withScope(async (scope) => {
  const { ca, provider, served, mailAfter, confirmAt } = await startPublicProvider(scope, true);
  const ada = await Thunderbird.start(scope, {
    address: ADA,
    provider,
    ca,
    keyServers: `vks://${HOST}, hkps://${HOST}`,
  });
  const fingerprint = await ada.generateKey();

  const request = await mailAfter(ADA, async () => assert.match(await ada.publish(), /^Public key sent/));
  assert.deepEqual(await served(ADA), []);
  await confirmAt(await ada.read(request));
  assert.deepEqual(await served(ADA), [{ fingerprint, isRevoked: false }]);
  console.log('publish');

  const bob = new Owner('bob@example.org');
  await provider.wksd.install(bob);
  const letter = await ada.write(bob.address, 'Hello');
  await letter.encrypt();
  assert.equal((await letter.discoverKey()).fingerprint, bob.fingerprint);
  await letter.send();
  await provider.wksd.install(bob, bob.with({ key: [bob.revoke()] }));
  await provider.wksd.install(new Owner(bob.address));
  assert.match(await ada.refresh(bob.fingerprint), /revoked/);
  console.log('refresh');
});
