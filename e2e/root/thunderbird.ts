// Runs in its own namespaces. Ada takes a key through its whole life in Thunderbird, and Bob finds it in his own.
import assert from 'node:assert/strict';
import { SUBMISSION } from '../../testkit/mails.ts';
import { withScope } from '../../testkit/scope.ts';
import type { Draft } from '../../testkit/thunderbird-draft.ts';
import { Thunderbird } from '../../testkit/thunderbird.ts';
import { CODE_LINE, startPublicProvider } from './public-provider.ts';

const ADA = 'ada@example.org';
const WKD = 'Web Key Directory';

await withScope(async (scope) => {
  const { ca, provider, served, mailAfter } = await startPublicProvider(scope);
  const ada = await Thunderbird.start(scope, { address: ADA, provider, ca });
  const fingerprint = await ada.generateKey();
  const published = [{ fingerprint, isRevoked: false }];
  const answerTo = (draft: Draft) => mailAfter(ADA, () => draft.send());

  async function confirm(request: string) {
    assert.match(await ada.read(request), CODE_LINE);
    const reply = await ada.reply();
    await reply.encrypted();
    await answerTo(reply);
  }

  /** As Thunderbird does by default, with the key in the Autocrypt header alone. */
  async function publish() {
    const submission = await ada.write(SUBMISSION, 'My key');
    await submission.encrypt();
    const [submissionKey] = await served(SUBMISSION);
    assert.deepEqual(await submission.discoverKey(), { fingerprint: submissionKey.fingerprint, source: WKD });
    assert.equal(await submission.hasAttachment(), false);
    const request = await answerTo(submission);
    assert.deepEqual(await served(ADA), []);
    await confirm(request);
    assert.deepEqual(await served(ADA), published);
  }

  /** Bob has had no mail from Ada, so the WKD is his only source. */
  async function lookUp() {
    await withScope(async (bobsScope) => {
      const bob = await Thunderbird.start(bobsScope, { address: 'bob@example.org', provider, ca });
      await bob.generateKey();
      const letter = await bob.write(ADA, 'Hello');
      await letter.encrypt();
      assert.deepEqual(await letter.discoverKey(), { fingerprint, source: WKD });
      assert.match(await answerTo(letter), /^Content-Type: multipart\/encrypted/m);
    });
  }

  async function withdraw() {
    const withdrawal = await ada.write(SUBMISSION, 'remove');
    await withdrawal.encrypt();
    const request = await answerTo(withdrawal);
    assert.deepEqual(await served(ADA), published);
    await confirm(request);
    assert.deepEqual(await served(ADA), []);
  }

  async function publishAttached() {
    const submission = await ada.write(SUBMISSION, 'My key again');
    await submission.encrypt();
    await submission.attachOwnKey();
    const request = await answerTo(submission);
    assert.deepEqual(await served(ADA), []);
    await confirm(request);
    assert.deepEqual(await served(ADA), published);
  }

  async function revoke() {
    await answerTo(await ada.revokeAndWrite(fingerprint, SUBMISSION, 'My revoked key'));
    assert.deepEqual(await served(ADA), [{ fingerprint, isRevoked: true }]);
  }

  for (const step of [publish, lookUp, withdraw, publishAttached, revoke]) {
    await step();
    console.log(step.name);
  }
  await provider.wksd.must('verify');
});
