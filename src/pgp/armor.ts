// ASCII armor (RFC 9580 §6), read as people and gateways leave it: indented, padded, after other words, with its lines
// doubled, joined or wrapped anew, and with the colour codes of a terminal.
import { Malformed, uint } from './packets.ts';

export interface ArmoredBlock {
  /** What follows "BEGIN PGP ", such as "MESSAGE". */
  label: string;
  /** Throws Malformed if the block is damaged. */
  decode: () => Buffer;
}

interface Block {
  label: string;
  /** Without an END line, it runs to the next block or the end of the text. */
  body: string;
  isClosed: boolean;
  /** What stands before it on its line. */
  lead: string;
}

/** A terminal's escape may be spelt out, or lost, by the time it is pasted. */
// eslint-disable-next-line no-control-regex -- It is the escape character that is looked for.
const COLOUR_CODES = /(?:\x1b|\^\[|\u241b|\ufffd)?\[[\d;]{0,24}[mK]|\x1b\(B/g;

const BASE64_WORD = /^[A-Za-z0-9+/]*={0,2}$/;
const CHECKSUM = /=[A-Za-z0-9+/]{4}\s*$/;

/** The length of a line is at most 76, but programs may join them, and a lead that long is not a mere quote mark. */
const LONGEST_LEAD = 1000;

function* blocksIn(marked: string): Generator<Block> {
  const text = marked.includes('-----') ? marked.replace(COLOUR_CODES, '') : '';
  const edges = /-----(BEGIN|END)\s{1,4}PGP\s{1,4}([A-Z\s]{1,30})-----/g;
  let open: { label: string; lead: string; start: number } | undefined;
  for (const { 0: line, 1: edge, 2: label = '', index } of text.matchAll(edges)) {
    if (open) yield { ...open, body: text.slice(open.start, index), isClosed: edge === 'END' };
    const before = text.slice(Math.max(0, index - LONGEST_LEAD), index);
    const lead = before.slice(Math.max(before.lastIndexOf('\n'), before.lastIndexOf('\r')) + 1);
    open = edge === 'BEGIN' ? { label: label.replace(/\s+/g, ' '), lead, start: index + line.length } : undefined;
  }
  if (open) yield { ...open, body: text.slice(open.start), isClosed: false };
}

/** GnuPG puts a colon before a revocation certificate, so that it is not used by accident. */
const isGuarded = ({ lead }: Block): boolean => /(?:^|[^\p{L}\p{N}]):$/u.test(lead);

const isQuoted = ({ lead }: Block): boolean => /^\s*>/.test(lead);

/** The checksum is ignored, as §6.1 demands. Buffer skips ASCII blanks by itself. */
function wordsOf(body: string): string[] {
  const trimmed = body.trimEnd();
  const end = Math.max(0, trimmed.length - 8);
  return (trimmed.slice(0, end) + trimmed.slice(end).replace(CHECKSUM, '')).split(/\s+/).filter(Boolean);
}

/**
 * Decodes words of base64, of which the first few may be the end of a header that has lost its place on a line of its
 * own. The data begins with a packet's high bit, and with a word about as long as any.
 */
function decodeAfterHeaders(words: readonly string[]): Buffer {
  const longest = words.reduce((most, { length }) => Math.max(most, length), 0);
  const isData = (word: string): boolean =>
    word.length >= Math.min(longest, 40) && /^[g-z0-9+/]/.test(word) && !/^[0-9a-f]{40,}$/i.test(word);
  return Buffer.from(words.slice(Math.max(0, words.findIndex(isData))).join(''), 'base64');
}

function decode({ body, isClosed }: Block): Buffer {
  if (!isClosed) throw new Malformed('the armor has no END line');
  const words = wordsOf(body);
  const end = words.findLastIndex((word) => !BASE64_WORD.test(word)) + 1;
  if (end === 0) return Buffer.from(words.join(''), 'base64');
  const headers = words.slice(0, end);
  const hasDataAmong = headers.some((word) => word.length >= 60 && BASE64_WORD.test(word) && /[g-z]/.test(word));
  if (!headers[0]?.includes(':') || hasDataAmong) throw new Malformed('the armor holds characters that are not base64');
  // Where the lines are whole, each header is one that has a colon.
  const lines = wordsOf(body.replace(/^[^\r\n:]*:.*$/gm, ''));
  const isWhole =
    lines.every((word) => BASE64_WORD.test(word)) && lines.length > 0 && lines.length <= words.length - end;
  const data = isWhole ? lines : words.slice(end);
  return decodeAfterHeaders(data);
}

/** The blocks of a text. A quoted block is somebody else's, and is not found; nor is a guarded one. */
export function* armoredBlocks(text: string): Generator<ArmoredBlock> {
  for (const block of blocksIn(text)) {
    if (!isQuoted(block) && !isGuarded(block)) yield { label: block.label, decode: () => decode(block) };
  }
}

export function hasGuardedBlock(text: string): boolean {
  for (const block of blocksIn(text)) if (isGuarded(block) && !isQuoted(block)) return true;
  return false;
}

/** Whatever can be decoded of any block but a guarded one: quoted, cut short, or on either side of a damaged line. */
export function* salvagedBlocks(text: string): Generator<Buffer> {
  for (const block of blocksIn(text)) {
    if (isGuarded(block)) continue;
    const words = wordsOf(block.body.replace(/(^|\s)[>|]+/g, '$1'));
    for (let start = 0, end = 0; end <= words.length; end++) {
      if (BASE64_WORD.test(words[end] ?? '-')) continue;
      const run = words.slice(start, end);
      if (run.some(({ length }) => length >= 16)) yield decodeAfterHeaders(run);
      start = end + 1;
    }
  }
}

function crc24(data: Buffer): number {
  let crc = 0xb704ce;
  for (const byte of data) {
    crc ^= byte << 16;
    for (let bit = 0; bit < 8; bit++) crc = crc & 0x800000 ? (crc << 1) ^ 0x1864cfb : crc << 1;
  }
  return crc;
}

/** Armor with a checksum, which GnuPG 2.2 needs in order to find the end of the data. */
export function armor(label: string, data: Buffer): string {
  const lines = data.toString('base64').replace(/.{1,64}/g, '$&\n');
  const checksum = uint(crc24(data), 3).toString('base64');
  return `-----BEGIN PGP ${label}-----\n\n${lines}=${checksum}\n-----END PGP ${label}-----\n`;
}
