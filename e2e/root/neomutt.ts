// Runs in its own namespaces. Ada publishes her GnuPG key with neomutt, which knows nothing of WKS or the WKD.
import assert from 'node:assert/strict';
import { SUBMISSION } from '../../testkit/mails.ts';
import { Neomutt } from '../../testkit/neomutt.ts';
import { mustRun, withScope } from '../../testkit/scope.ts';
import { onlineGnuPG } from './internet.ts';
import { CODE_LINE, startPublicProvider } from './public-provider.ts';

const ADA = 'ada@example.org';

await withScope(async (scope) => {
  const { provider, served, mailAfter } = await startPublicProvider(scope);
  const gnupg = onlineGnuPG(scope);
  const fingerprint = await gnupg.generate(`Ada <${ADA}>`);
  // Not through gnupg.gpg, which keeps look-ups local: the command has to work as a user types it.
  await mustRun(['gpg', '--locate-keys', SUBMISSION], { env: gnupg.env });
  const exported = scope.file((await gnupg.gpg(['--armor', '--export', ADA])).stdout, 'key.asc');
  const neomutt = await Neomutt.start(scope, { address: ADA, provider, gnupg });

  await mailAfter(ADA, () => neomutt.sendEncrypted(SUBMISSION, 'My key', exported));
  assert.match(await neomutt.read(), CODE_LINE);
  assert.deepEqual(await served(ADA), []);

  await mailAfter(ADA, () => neomutt.reply());
  assert.deepEqual(await served(ADA), [{ fingerprint, isRevoked: false }]);
  await provider.wksd.must('verify');
  console.log('publish');
});
