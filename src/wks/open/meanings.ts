// Works out what the pieces of a mail could mean: a response, a wish to withdraw, submissions, or none of these.
import type { Cause } from '../../base/failure.ts';
import { UNKNOWN_NONCE } from '../../lifecycle/responses.ts';
import type { Form } from '../../lifecycle/state.ts';
import { headerOf, type Part } from '../../mail/mime.ts';
import { subjectLineOf } from '../../mail/prose.ts';
import type { Meanings } from '../messages.ts';
import type { Contents, Piece } from './envelope.ts';
import { protocolResponseIn, repliesIn, withdrawalIn } from './intent.ts';
import { keyringIn, submissionsIn, verdictOn, type Submitting } from './submission.ts';

export const NOT_WKS: Cause = { code: 'not-wks', detail: 'the mail is neither a submission nor a response' };
const NOT_ENCRYPTED: Cause = { code: 'not-encrypted', detail: 'it was not encrypted to the submission key' };

export const refused = (refusal: Cause): Meanings => ({
  responses: [],
  withdrawal: undefined,
  submissions: [],
  refusal,
  isMeant: true,
});

/** A client of the protocol announces itself, or sends the key and nothing else. Anything else is from a person. */
function formOf(mail: Part, { root }: Contents): Form {
  const version = headerOf(mail, 'wks-draft-version') ?? (root && headerOf(root, 'wks-draft-version'));
  if (version !== undefined) return parseInt(version, 10) >= 5 ? 'wkd' : 'wks';
  return root?.type === 'application/pgp-keys' ? 'wks' : 'reply';
}

/** Only a revocation needs no secrecy. Anything else that came in the clear is refused, and says so if it meant WKS. */
export function meaningsOfClear(pieces: readonly Piece[]): Meanings {
  const verdict = verdictOn(keyringIn(pieces));
  if (verdict && ['secret-key', 'unknown-revocation', 'revocation-guarded'].includes(verdict.code)) {
    return refused(verdict);
  }
  const isResponse = pieces.some(({ type }) => type.startsWith('application/vnd.gnupg.wk'));
  return refused(verdict || isResponse ? NOT_ENCRYPTED : NOT_WKS);
}

export async function meaningsOfEncrypted(
  mail: Part,
  clear: readonly Piece[],
  contents: Contents,
  submitting: Omit<Submitting, 'form'>,
): Promise<Meanings> {
  const { config, from } = submitting;
  const { pieces, root } = contents;
  const response = protocolResponseIn(pieces, config, from);
  if (response) return { ...refused(UNKNOWN_NONCE), responses: [response] };

  const keyring = keyringIn(pieces);
  const responses = from ? repliesIn(pieces, from) : [];
  // Inline PGP leaves attachments in the clear.
  const refusal = verdictOn(keyring) ?? (responses.length > 0 ? UNKNOWN_NONCE : meaningsOfClear(clear).refusal);
  return {
    ...refused(refusal),
    responses,
    withdrawal: withdrawalIn(pieces, await subjectLineOf(root?.headers.has('subject') ? root : mail)),
    submissions: await submissionsIn(keyring, { ...submitting, form: formOf(mail, contents) }),
  };
}
