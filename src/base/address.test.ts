import { expect, test } from 'vitest';
import { addressOf, isMailboxOnly, parseAddress } from './address.ts';
import { decodeText, printable } from './text.ts';

test.for([
  ['Joe.Doe@Example.ORG', 'joe.doe@example.org'],
  ['ada+lists@example.org', 'ada+lists@example.org'],
  ['Ärger@Bücher.example', 'Ärger@xn--bcher-kva.example'],
  ['a@XN--BCHER-KVA.example', 'a@xn--bcher-kva.example'],
  ["o'brien/x@example.org", "o'brien/x@example.org"],
])('only ASCII letters are lowered, and the domain becomes ASCII: %s', ([text, address]) => {
  expect(parseAddress(text)).toBe(address);
});

test.for([
  '',
  'ada',
  '@example.org',
  'a@',
  'a b@example.org',
  'a\r\nBcc:b@example.org',
  'a@b@example.org',
  'a..b@example.org',
  'a@../x',
  'a%example.com@example.org',
  'example.com!a@example.org',
  'a\u202e@example.org',
  'a@ｅxample.org',
  `${'a'.repeat(65)}@example.org`,
])('this is no address: %j', (text) => {
  expect(parseAddress(text)).toBeUndefined();
});

test.for([
  ['Ada <ada@example.org> (work)', 'ada@example.org'],
  ['ada@example.org <eve@example.com>', 'eve@example.com'],
  ['<ada@example.org> <eve@example.org>', undefined],
  ['Ada ada@example.org', undefined],
  ['Ada (2020->2030) <ada@example.org>', 'ada@example.org'],
  ['Ada <3 <ada@example.org> :->', 'ada@example.org'],
  ['<Ada> <ada@example.org>', 'ada@example.org'],
])('a User ID has the address in its one pair of brackets with an @: %s', ([text, address]) => {
  expect(addressOf(Buffer.from(text!))).toBe(address);
});

test('a mailbox alone may have brackets, but no name', () => {
  expect(
    ['a@example.org', '<a@example.org>', 'A <a@example.org>'].map((text) => isMailboxOnly(Buffer.from(text))),
  ).toEqual([true, true, false]);
});

test('text is read in UTF-8 and UTF-16, with or without a mark', () => {
  const forms = ['aé', '\ufeffaé'].flatMap((text) => [
    Buffer.from(text),
    Buffer.from(text, 'utf16le'),
    Buffer.from(text, 'utf16le').swap16(),
  ]);
  expect(new Set(forms.map(decodeText))).toEqual(new Set(['aé']));
});

test('control characters are spelt out', () => {
  expect(printable('é\x1b[2J\n\u202e')).toBe('é\\u{1b}[2J\\u{a}\\u{202e}');
});
