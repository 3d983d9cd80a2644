// Reads text as editors save it, and makes a stranger's text safe to show.

/** Decodes UTF-8 or UTF-16, with or without a byte-order mark. Bytes of any other encoding become U+FFFD. */
export function decodeText(data: Buffer): string {
  const [first, second] = data;
  if ((first === 0xff && second === 0xfe) || (first && second === 0)) return new TextDecoder('utf-16le').decode(data);
  if ((first === 0xfe && second === 0xff) || (first === 0 && second)) return new TextDecoder('utf-16be').decode(data);
  return new TextDecoder().decode(data);
}

/** A pattern with a Unicode property takes milliseconds to compile, so this is asked before one is used. */
export const isAscii = (text: string): boolean => Buffer.byteLength(text) === text.length;

/** As `text.replace` with a global pattern, which for millions of matches takes fifty times the text's memory. */
export function replaced(text: string, pattern: RegExp, by = ''): string {
  const stretches: string[] = [];
  let [pieces, start] = [[] as string[], 0];
  pattern.lastIndex = 0;
  for (let match = pattern.exec(text); match; match = pattern.exec(text)) {
    pieces.push(text.slice(start, match.index));
    start = pattern.lastIndex;
    if (pieces.length < 4096) continue;
    stretches.push(pieces.join(by));
    pieces = [];
  }
  return [...stretches, ...pieces, text.slice(start)].join(by);
}

/** The lines of a list that people type, without comments and empty ones. They are numbered from 1. */
export function linesOf(data: Buffer): { number: number; text: string }[] {
  return decodeText(data)
    .split(/\r\n|\r|\n/)
    .map((line, index) => ({ number: index + 1, text: line.replace(/(^|\s)#.*/, '').trim() }))
    .filter(({ text }) => text);
}

/** Spells out whatever could steer a terminal, break a line or turn the direction of writing. */
export const printable = (text: string): string =>
  /^[ -~]*$/.test(text)
    ? text
    : text.replace(
        /[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu,
        (character) => `\\u{${character.codePointAt(0)?.toString(16) ?? ''}}`,
      );

/** Of domains and the like, a text for people gives no more than this a line each, and sums up a longer list. */
export const MOST_LISTED = 10;

/** Such as "a, b, c and 7 more". */
export function abridged(names: readonly (string | number)[], most = 3): string {
  if (names.length <= most + 1) return names.join(', ');
  return `${names.slice(0, most).join(', ')} and ${names.length - most} more`;
}

/** `undefined` if it is not JSON. The parser's own message would quote the text, which may hold a secret. */
export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
