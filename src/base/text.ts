// Reads text as editors save it, and makes a stranger's text safe to show.

/** Decodes UTF-8 or UTF-16, with or without a byte-order mark. Bytes of any other encoding become U+FFFD. */
export function decodeText(data: Buffer): string {
  const [first, second] = data;
  if ((first === 0xff && second === 0xfe) || (first && second === 0)) return new TextDecoder('utf-16le').decode(data);
  if ((first === 0xfe && second === 0xff) || (first === 0 && second)) return new TextDecoder('utf-16be').decode(data);
  return new TextDecoder().decode(data);
}

/** Spells out whatever could steer a terminal, break a line or turn the direction of writing. */
export const printable = (text: string): string =>
  text.replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, (character) => `\\u{${character.codePointAt(0)?.toString(16) ?? ''}}`);
