// ASCII armor (RFC 9580 §6), read leniently: mail programs and editors indent it, pad it and double its line ends.
import { Malformed, uint } from './packets.ts';

export interface ArmoredBlock {
  /** What follows "BEGIN PGP ", such as "MESSAGE". */
  label: string;
  /** Throws Malformed if the block is damaged. */
  decode: () => Buffer;
}

function decodeBody(body: string | undefined): Buffer {
  if (body === undefined) throw new Malformed('the armor has no END line');
  // The checksum is ignored, as §6.1 demands. Buffer skips ASCII blanks by itself.
  const [data = '', ...ending] = body.replace(/^[^\r\n:]*:.*$/gm, '').split('=', 5);
  if (/[^A-Za-z0-9+/\s]/.test(data) || !/^(?:[A-Za-z0-9+/]{4})?$/.test(ending.join('').trim())) {
    throw new Malformed('the armor holds characters that are not base64');
  }
  return Buffer.from(data.replace(/\P{ASCII}+/gu, ''), 'base64');
}

/** The blocks that begin on a line of their own. A quoted block is somebody else's, and is not found. */
export function* armoredBlocks(text: string): Generator<ArmoredBlock> {
  const lines = /-----(BEGIN|END)\s{1,4}PGP\s{1,4}([A-Z\s]{1,30})-----/g;
  let open: { label: string; start: number } | undefined;
  const close = ({ label, start }: { label: string; start: number }, end?: number): ArmoredBlock => ({
    label,
    decode: () => decodeBody(end === undefined ? undefined : text.slice(start, end)),
  });
  for (const { 0: line, 1: edge, 2: label = '', index } of text.matchAll(lines)) {
    if (edge === 'END') {
      if (open) yield close(open, index);
      open = undefined;
    } else if (/(?:^|[\r\n]|-----)\s*$/.test(text.slice(Math.max(0, index - 80), index))) {
      if (open) yield close(open);
      open = { label: label.replace(/\s+/g, ' '), start: index + line.length };
    }
  }
  if (open) yield close(open);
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
