// Finds the encrypted messages in a mail, however a mail system has repacked them, and opens them into pieces.
import { Refusal, causeOf, type Cause } from '../base/failure.ts';
import { decodeText } from '../base/text.ts';
import type { SignedDocument } from '../cert/validity.ts';
import type { Limits } from '../config/schema.ts';
import { withCrlf } from '../mail/compose.ts';
import { contentOf, isForeign, leavesOf, parseEntity, splitHeader, type Part } from '../mail/mime.ts';
import { isProse, proseOf, withoutForwarded } from '../mail/prose.ts';
import { armoredBlocks } from '../pgp/armor.ts';
import type { SecretKey } from '../pgp/engine.ts';
import { openMessage, signaturesIn, type Plaintext } from '../pgp/message.ts';
import { Malformed, Tag, leadingTag } from '../pgp/packets.ts';

/** One leaf of a mail or of its plaintext. */
export interface Piece {
  type: string;
  content: Buffer;
  /** Set if a person typed it, as against attached it. */
  prose?: string;
  /** The signatures that claim to cover it. The list is empty if they are there but unusable. */
  signed?: SignedDocument | undefined;
}

export interface Contents {
  pieces: Piece[];
  /** The first plaintext that is a MIME entity. It may carry protected headers. */
  root: Part | undefined;
}

/** Inline PGP encrypts the text and each attachment apart, so there may be several. */
const MOST_MESSAGES = 8;

/** An encrypted message begins with one of these. */
const OPENING_TAGS = new Set<number | undefined>([Tag.sessionKey, Tag.passwordSessionKey, Tag.marker]);

async function pieceOf(part: Part, signed?: SignedDocument): Promise<Piece> {
  if (!isProse(part)) return { type: part.type, content: contentOf(part), signed };
  const prose = await proseOf(part);
  return { type: part.type, content: Buffer.from(prose), prose, signed };
}

export const clearPieces = (mail: Part): Promise<Piece[]> => Promise.all(leavesOf(mail).map((part) => pieceOf(part)));

function messagesIn({ content, prose }: Piece): (() => Buffer)[] {
  if (prose === undefined && OPENING_TAGS.has(leadingTag(content))) return [() => content];
  const found = [];
  for (const { label, decode } of armoredBlocks(prose ?? decodeText(content))) {
    if (label === 'MESSAGE' && found.push(decode) === MOST_MESSAGES) break;
  }
  return found;
}

function detachedSignature({ children: [entity, signature] }: Part): SignedDocument | undefined {
  if (!entity || signature?.type !== 'application/pgp-signature') return undefined;
  const content = contentOf(signature);
  const data = Buffer.from(withCrlf(entity.raw.toString('latin1')), 'latin1');
  try {
    const [block] = armoredBlocks(content.toString());
    return { data, metadata: Buffer.alloc(6), signatures: signaturesIn(block?.decode() ?? content) };
  } catch (error) {
    if (error instanceof Malformed) return { data, metadata: Buffer.of(), signatures: [] };
    throw error;
  }
}

/** RFC 3156 signs either with the encryption (§6.2) or in a multipart/signed inside it (§6.1). */
async function piecesOf(part: Part, signed: SignedDocument | undefined): Promise<Piece[]> {
  if (isForeign(part)) return [];
  if (part.children.length === 0) return [await pieceOf(part, signed)];
  const detached = part.type === 'multipart/signed' ? detachedSignature(part) : undefined;
  const children = detached ? part.children.slice(0, 1) : part.children;
  return (await Promise.all(children.map((child) => piecesOf(child, signed ?? detached)))).flat();
}

async function contentsOf({ data, metadata, signatures, isSigned }: Plaintext, limits: Limits): Promise<Contents> {
  const signed = isSigned ? { data, metadata, signatures } : undefined;
  const { headers } = splitHeader(data);
  if (headers.has('content-type') || headers.has('content-transfer-encoding')) {
    const root = parseEntity(data, limits.mime_depth);
    return { root, pieces: await piecesOf(root, signed) };
  }
  if (leadingTag(data) !== undefined) return { root: undefined, pieces: [{ type: '', content: data, signed }] };
  const prose = withoutForwarded(decodeText(data));
  return { root: undefined, pieces: [{ type: '', content: Buffer.from(prose), prose, signed }] };
}

/** `undefined` if nothing is encrypted. Throws the first Refusal if something is, and none of it opens. */
export async function decryptPieces(clear: Piece[], keys: SecretKey[], limits: Limits): Promise<Contents | undefined> {
  const opened: Contents[] = [];
  let fault: Cause | undefined;
  let room = limits.mail_size;
  for (const read of clear.flatMap(messagesIn).slice(0, MOST_MESSAGES)) {
    try {
      const plaintext = await openMessage(read, keys, room);
      room -= plaintext.data.length;
      opened.push(await contentsOf(plaintext, limits));
    } catch (error) {
      const cause = causeOf(error);
      if (cause.code === 'mail-too-large') throw error;
      fault ??= cause;
    }
  }
  if (opened.length > 0) {
    return { pieces: opened.flatMap(({ pieces }) => pieces), root: opened.find((each) => each.root)?.root };
  }
  if (fault) throw new Refusal(fault.code, fault.detail);
  return undefined;
}
