// The first stage: decrypts a mail, and verifies and filters what is in it. It has no state and trusts nothing. Bad
// input is a result, never an exception.
import { Refusal, causeOf, type Cause } from '../base/failure.ts';
import { revocationsIn } from '../cert/revocations.ts';
import type { Config } from '../config/schema.ts';
import { digestOf, type Incoming } from '../mail/incoming.ts';
import { headerOf, keywordOf, parseEntity, splitHeader, unwrapMail, type Part } from '../mail/mime.ts';
import { subjectOf } from '../mail/prose.ts';
import { authenticatedAs, isAutomatic, isBounce, languageOf, messageIdOf, senderOf } from '../mail/sender.ts';
import type { Form } from '../state/requests.ts';
import type { Secrets } from '../state/submission-keys.ts';
import { clearPieces, decryptPieces, type Contents, type Piece } from './envelope.ts';
import { protocolResponseIn, repliesIn, withdrawalIn } from './intent.ts';
import type { Opened, Origin } from './messages.ts';
import { keyringIn, submissionsIn, verdictOn, verificationBudget } from './submission.ts';

export interface Opening {
  config: Config;
  secrets: Secrets;
  now: number;
}

type Header = Pick<Part, 'headers'>;
type Findings = Omit<Opened, 'origin'> & { language?: string | undefined };

const NOT_WKS: Cause = { code: 'not-wks', detail: 'the mail is neither a submission nor a response' };
const NOT_ENCRYPTED: Cause = { code: 'not-encrypted', detail: 'it was not encrypted to the submission key' };

function originOf({ arrival, source }: Incoming, header: Header, config: Config): Origin {
  const from = senderOf(header);
  return {
    arrival,
    digest: digestOf(source),
    from,
    language: languageOf(header),
    messageId: messageIdOf(header),
    isAnswerable: !isAutomatic(header),
    isAuthenticated: !!from && !!config.authserv_id && authenticatedAs(header, config.authserv_id) === from,
  };
}

/** A client of the protocol announces itself, or sends the key and nothing else. Anything else is from a person. */
function formOf(mail: Part, { root }: Contents): Form {
  const version = headerOf(mail, 'wks-draft-version') ?? (root && headerOf(root, 'wks-draft-version'));
  if (version !== undefined) return parseInt(version, 10) >= 5 ? 'wkd' : 'wks';
  return root?.type === 'application/pgp-keys' ? 'wks' : 'reply';
}

/** A revocation needs no secrecy. Anything else that came in the clear is refused, and says so if it meant WKS. */
async function readClear(pieces: Piece[], { config }: Opening): Promise<Findings> {
  const keyring = keyringIn(pieces);
  const verdict = verdictOn(keyring);
  const isResponse = pieces.some(({ type }) => type.startsWith('application/vnd.gnupg.wk'));
  const isOwnVerdict = verdict && ['secret-key', 'unknown-revocation', 'revocation-guarded'].includes(verdict.code);
  const otherwise = verdict || isResponse ? NOT_ENCRYPTED : NOT_WKS;
  return {
    revocations: await revocationsIn(keyring, config.limits, verificationBudget(config)),
    refusal: isOwnVerdict ? verdict : otherwise,
  };
}

async function readEncrypted(
  mail: Part,
  contents: Contents,
  clear: Piece[],
  origin: Origin,
  opening: Opening,
): Promise<Findings> {
  const { config, now } = opening;
  const { pieces, root } = contents;
  const { from } = origin;
  const unknownNonce: Cause = { code: 'unknown-nonce', detail: 'no pending request has this nonce for this address' };
  const response = protocolResponseIn(pieces, config, from);
  if (response) return { responses: [response], refusal: unknownNonce };

  const keyring = keyringIn(pieces);
  const verdict = verdictOn(keyring);
  const responses = from ? repliesIn(pieces, from) : [];
  // Inline PGP leaves attachments in the clear.
  const beside = verdict ? undefined : await readClear(clear, opening);
  const subject = await subjectOf(root?.headers.has('subject') ? root : mail);
  return {
    language: root && languageOf(root),
    revocations: beside ? beside.revocations : await revocationsIn(keyring, config.limits, verificationBudget(config)),
    responses,
    withdrawal: withdrawalIn(pieces, subject),
    submissions: await submissionsIn(keyring, { config, from, form: formOf(mail, contents), now }),
    refusal: verdict ?? (responses.length > 0 ? unknownNonce : (beside?.refusal ?? NOT_WKS)),
  };
}

async function read(entity: Buffer, origin: Origin, opening: Opening): Promise<Findings> {
  const { config, secrets, now } = opening;
  const mail = parseEntity(entity, config.limits.mime_depth);
  const clear = await clearPieces(mail);
  const contents = await decryptPieces(clear, secrets.decrypters(now), config.limits);
  return contents ? readEncrypted(mail, contents, clear, origin, opening) : readClear(clear, opening);
}

export async function open(incoming: Incoming, opening: Opening): Promise<Opened> {
  const { config } = opening;
  const entity = unwrapMail(incoming.source);
  let header: Header = { headers: new Map() };
  try {
    header = splitHeader(entity);
    if (isBounce(header)) throw new Refusal('bounce', 'the mail is a bounce');
    if (incoming.size > config.limits.mail_size) {
      throw new Refusal(
        'mail-too-large',
        `the mail has ${incoming.size} bytes, and the limit is ${config.limits.mail_size}`,
      );
    }
    const origin = originOf(incoming, header, config);
    const { language, ...findings } = await read(entity, origin, opening);
    return { origin: { ...origin, language: origin.language ?? language }, ...findings };
  } catch (error) {
    const refusal = causeOf(error);
    const origin = originOf(incoming, header, config);
    // Of a mail that could not be taken apart, only the header can tell whether it was meant for this service.
    const isUnread = refusal.code === 'mail-too-large' || refusal.code === 'mail-too-complex';
    const isMeant =
      header.headers.has('wks-draft-version') || keywordOf(header, 'content-type') === 'multipart/encrypted';
    return { origin: { ...origin, isAnswerable: origin.isAnswerable && (isMeant || !isUnread) }, refusal };
  }
}
