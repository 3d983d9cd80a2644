import fc from 'fast-check';
import { expect } from 'vitest';
import { base64Part, multipart, quotedPart } from '../../testkit/mails.ts';
import { test } from '../../testkit/test.ts';
import { textPart } from './compose.ts';
import { contentOf, leavesOf, parseEntity } from './mime.ts';

type Tree = string | Tree[];

test('the leaves of any tree come back, with either line end', () => {
  const tree = fc.letrec<{ tree: Tree }>((tie) => ({
    tree: fc.oneof(
      { maxDepth: 3 },
      fc.string({ unit: 'grapheme' }),
      fc.array(tie('tree'), { minLength: 1, maxLength: 3 }),
    ),
  })).tree;
  fc.assert(
    fc.property(tree, fc.constantFrom('\n', '\r\n'), fc.constantFrom(base64Part, quotedPart), (root, end, encode) => {
      const write = (node: Tree): string =>
        Array.isArray(node) ? multipart('mixed', ...node.map(write)) : encode('text/plain', node);
      const leaves = leavesOf(parseEntity(Buffer.from(write(root).replaceAll('\n', end)), 16));
      expect(leaves.map((leaf) => String(contentOf(leaf)))).toEqual([root].flat(9 as 1));
    }),
  );
});

test('a boundary counts only as a whole line, and a missing last one loses nothing', () => {
  const { children } = parseEntity(
    Buffer.from('Content-Type: multipart/mixed;\n\tBOUNDARY=b\n\nlead\n--b \n\none --b\n--bb\n--b\n\ntwo'),
    16,
  );
  expect(children.map(({ body }) => String(body))).toEqual(['one --b\n--bb', 'two']);
});

test('a text part is 7-bit with short lines, and has nothing that a relay would change', () => {
  fc.assert(
    fc.property(
      fc.array(fc.oneof(fc.string({ unit: 'grapheme', maxLength: 90 }), fc.constant('From me '))),
      (lines) => {
        const entity = textPart(lines.join('\n'));
        expect(entity).not.toMatch(/[^ -~\r\n]|^From |[ \t]\r|^.{79}/m);
        expect(String(contentOf(parseEntity(Buffer.from(entity), 0)))).toBe(
          lines.map((line) => line.replace(/[ \t]+$/, '')).join('\r\n'),
        );
      },
    ),
  );
});
