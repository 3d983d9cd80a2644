// Works out what the pieces of a mail could mean: a response, a wish to withdraw, submissions, or a slip. Whoever
// evidently meant this service gets a refusal that says what to do; only the rest is "not-wks", which gets no answer.
import type { Cause } from '../../base/failure.ts';
import { isPresent } from '../../base/lists.ts';
import type { Certificate } from '../../cert/certificate.ts';
import { parseKeyring, type Keyring } from '../../cert/keyring.ts';
import { UNKNOWN_NONCE } from '../../lifecycle/responses.ts';
import type { Form } from '../../lifecycle/state.ts';
import { headerOf, type Part } from '../../mail/mime.ts';
import { subjectLineOf } from '../../mail/prose.ts';
import { autocryptKeysIn, wantsNoAnswer } from '../../mail/sender.ts';
import { keyIdOf } from '../../pgp/key.ts';
import { issuersOf, readSignature } from '../../pgp/signature.ts';
import { NO_KEY, NOT_WKS, NotEncrypted, only } from '../causes.ts';
import type { Meanings, Submission } from '../messages.ts';
import type { Contents, Piece } from './envelope.ts';
import { addressesIn, isReplyToService, noncesIn, protocolResponseIn, repliesIn, withdrawalIn } from './intent.ts';
import { keyringIn, submissionsIn, verdictOn, type Submitting } from './submission.ts';

export type Understanding = Omit<Submitting, 'form'>;

/** What is wrong with these, whether or not they were encrypted. */
const REGARDLESS_OF_ENCRYPTION: readonly Cause['code'][] = ['secret-key', 'unknown-revocation', 'revocation-guarded'];

/** A client of the protocol announces itself, or sends the key bare. A name or disposition shows a mail program's hand. */
function formOf(mail: Part, { root }: Contents): Form {
  const version = headerOf(mail, 'wks-draft-version') ?? (root && headerOf(root, 'wks-draft-version'));
  if (version !== undefined) return parseInt(version, 10) >= 5 ? 'wkd' : 'wks';
  if (root?.type !== 'application/pgp-keys' || root.headers.has('content-disposition')) return 'reply';
  return /;\s*name\b/i.test(headerOf(root, 'content-type') ?? '') ? 'reply' : 'wks';
}

const hintsOf = (
  headers: Part[],
  clear: readonly Piece[],
  all: readonly Piece[],
  { config }: Understanding,
): Meanings['hints'] => ({
  isReply: headers.some((header) => isReplyToService(header, config)),
  headerSubmissions: [],
  exposedNonces: noncesIn(clear),
  addresses: addressesIn(all, config),
});

async function refusalOfClear(mail: Part, pieces: readonly Piece[], hints: Meanings['hints']): Promise<Cause> {
  const verdict = verdictOn(keyringIn(pieces));
  if (verdict && REGARDLESS_OF_ENCRYPTION.includes(verdict.code)) return verdict;
  if (hints.isReply && hints.exposedNonces.length > 0) return NotEncrypted.reply;
  const withdrawal = withdrawalIn(pieces, await subjectLineOf(mail));
  if (withdrawal === 'explicit') return NotEncrypted.removal;
  if (verdict || pieces.some(({ type }) => type.startsWith('application/vnd.gnupg.wk'))) return NotEncrypted.mail;
  if (!hints.isReply) return NOT_WKS;
  return withdrawal ? NotEncrypted.removal : NO_KEY;
}

/** Only a revocation needs no secrecy, so nothing else in such a mail leads on. */
export async function meaningsOfClear(
  mail: Part,
  pieces: readonly Piece[],
  understanding: Understanding,
): Promise<Meanings> {
  const hints = hintsOf(wantsNoAnswer(mail) ? [] : [mail], pieces, pieces, understanding);
  return { ...only(await refusalOfClear(mail, pieces, hints)), hints };
}

/** Inline PGP leaves attachments in the clear. */
function verdictOnAttachments(clear: readonly Piece[]): Cause | undefined {
  const verdict = verdictOn(keyringIn(clear));
  return !verdict || REGARDLESS_OF_ENCRYPTION.includes(verdict.code) ? verdict : NotEncrypted.attachment;
}

/** The header inside the encryption is the one that nobody on the way could change. */
function headerKeyringOf(headers: readonly Part[], body: Keyring): Keyring {
  const [keys = []] = headers.map(autocryptKeysIn).filter(({ length }) => length > 0);
  const keyring = parseKeyring(keys);
  const revocations = body.revocations.map(readSignature).filter(isPresent);
  const inBody = new Set([...body.certificates.map(({ key }) => key.fingerprint), ...revocations.flatMap(issuersOf)]);
  const isInBody = ({ key }: Certificate): boolean =>
    inBody.has(key.fingerprint) || inBody.has(keyIdOf(key.fingerprint));
  return { ...keyring, certificates: keyring.certificates.filter((each) => !isInBody(each)) };
}

const isOfRevokedKey = (submission: Submission): boolean =>
  'refusal' in submission ? submission.refusal.code === 'key-revoked' : submission.isRevoked;

export async function meaningsOfEncrypted(
  mail: Part,
  clear: readonly Piece[],
  contents: Contents,
  understanding: Understanding,
): Promise<Meanings> {
  const { config, from } = understanding;
  const { pieces, root } = contents;
  const response = protocolResponseIn(pieces, config, from);
  if (response) return { ...only(UNKNOWN_NONCE), responses: [response] };

  const headers = root ? [root, mail] : [mail];
  const hints = hintsOf(headers, clear, pieces, understanding);
  const responses = repliesIn(pieces, from);
  const withdrawal = withdrawalIn(pieces, await subjectLineOf(root?.headers.has('subject') ? root : mail));
  const submitting = { ...understanding, form: formOf(mail, contents) };
  const keyring = keyringIn(pieces);
  const submissions = await submissionsIn(keyring, submitting);
  const refusal = verdictOn(keyring) ?? (responses.length > 0 ? UNKNOWN_NONCE : verdictOnAttachments(clear));
  const meanings = { ...only(refusal ?? NO_KEY), responses, withdrawal, submissions, hints };
  const hasOnlyRevocations =
    refusal?.code === 'unknown-revocation' || (submissions.length > 0 && submissions.every(isOfRevokedKey));
  if (responses.length > 0 || withdrawal === 'explicit' || (refusal && !hasOnlyRevocations)) return meanings;

  // Thunderbird sends the key in this way alone, unless it is told to attach it.
  const inHeader = headerKeyringOf(headers, keyring);
  return {
    ...meanings,
    refusal: refusal ?? verdictOn(inHeader) ?? NO_KEY,
    hints: { ...hints, headerSubmissions: await submissionsIn(inHeader, submitting) },
  };
}
