import fc from 'fast-check';
import { expect } from 'vitest';
import { winmail } from '../../testkit/mails.ts';
import { test } from '../../testkit/test.ts';
import { filesInTnef, isTnef } from './tnef.ts';

const files = fc.array(
  fc.uint8Array({ maxLength: 80 }).map((data) => Buffer.from(data)),
  { maxLength: 4 },
);
const packed = (contents: Buffer[]) =>
  winmail(Object.fromEntries(contents.map((data, index) => [`${index}.bin`, data])));

test('files come out of winmail.dat as they went in, and of one that is cut short what came before', () => {
  fc.assert(
    fc.property(files, fc.nat(400), (contents, cut) => {
      const stream = packed(contents);
      expect([isTnef(stream), filesInTnef(stream)]).toEqual([true, contents]);
      const before = filesInTnef(stream.subarray(0, cut)).slice(0, -1);
      expect(before).toEqual(contents.slice(0, before.length));
    }),
  );
});
