import fc from 'fast-check';
import { expect } from 'vitest';
import { test } from '../../testkit/test.ts';
import { armor, armoredBlocks } from './armor.ts';
import { Malformed, decodePackets, encodePackets } from './packets.ts';

const bytes = fc
  .oneof(fc.nat(300), fc.constantFrom(191, 192, 8383, 8384, 70_000))
  .map((size) => Buffer.alloc(size, String(size)));

const decoded = (hex: string) =>
  [...decodePackets(Buffer.from(hex, 'hex'))].map(({ tag, body }) => [tag, body.toString('hex')]);

test('packets come back as they were encoded', () => {
  const packet = fc.record({ tag: fc.integer({ min: 11, max: 63 }), body: bytes });
  fc.assert(
    fc.property(fc.array(packet, { maxLength: 4 }), (packets) => {
      const back = [...decodePackets(encodePackets(packets))];
      return (
        back.length === packets.length &&
        back.every(({ tag, body }, index) => tag === packets[index].tag && body.equals(packets[index].body))
      );
    }),
  );
});

test('legacy, partial and indeterminate lengths are read', () => {
  expect(decoded('b40161' + 'b5000162' + 'cbe16364e0650166' + 'af6768')).toEqual([
    [13, '61'],
    [13, '62'],
    [11, '63646566'],
    [11, '6768'],
  ]);
});

test.for(['cd0561', 'cdff', '41', 'c2e06100'])('broken framing is malformed: %s', (hex) => {
  expect(() => decoded(hex)).toThrow(Malformed);
});

test('armor survives indentation, doubled line ends, headers and a missing or wrong checksum', () => {
  const changes = [
    (text: string) => text,
    (text: string) => text.replaceAll(' ', '\u00a0'),
    (text: string) => text.replace(/^/gm, '\u00a0 '),
    (text: string) => text.replaceAll('\n', ' \r\n\r\n'),
    (text: string) => text.replace('\n\n', '\nComment: a = b\n'),
    (text: string) => text.replace('\n\n', `\nComment: ${'m'.repeat(64)} and more\n\n`),
    (text: string) => text.replace('\n\n', '\nComment: a\n\n').replace(/^(\w{4})(?=\S+$)/gm, '$1 '),
    (text: string) => text.replace(/^=.{4}\n/m, ''),
    (text: string) => text.replace(/^=.{4}$/m, '=AAAA'),
  ];
  fc.assert(
    fc.property(fc.uint8Array({ minLength: 1, maxLength: 200 }), fc.constantFrom(...changes), (data, change) => {
      const [block] = armoredBlocks(`Hello.\n${change(armor('MESSAGE', Buffer.from(data)))}Bye.`);
      return block.decode().equals(data);
    }),
  );
});

test('quoted armor is not found', () => {
  expect([...armoredBlocks(armor('MESSAGE', Buffer.of(1)).replace(/^/gm, '> '))]).toEqual([]);
});
