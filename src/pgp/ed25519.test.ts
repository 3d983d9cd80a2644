import fc from 'fast-check';
import { expect } from 'vitest';
import { Key } from '../../testkit/keys.ts';
import { test } from '../../testkit/test.ts';
import { isLegacyEd25519 } from './ed25519.ts';
import { sign, unlock, verifies, verifiesInLibrary } from './engine.ts';
import { readKey } from './key.ts';
import { readSignature } from './signature.ts';

const signer = new Key('primary');
const key = readKey(signer);

test('node:crypto and OpenPGP.js agree on good, forged and malformed signatures', async () => {
  expect(isLegacyEd25519(key)).toBe(true);
  const hash = fc.constantFrom('md5', 'sha1', 'sha256', 'sha512');
  const edit = fc.record({ fromEnd: fc.nat(125), octet: fc.nat(255), cut: fc.nat(2), added: fc.nat(2) });
  const verdicts = new Set<boolean>();
  await fc.assert(
    fc.asyncProperty(fc.string(), hash, fc.option(edit, { freq: 4 }), async (text, hash, edit) => {
      const subject = Buffer.from(text);
      let { body } = signer.sign(0, [subject], { hash });
      if (edit) {
        body[Math.max(0, body.length - 1 - edit.fromEnd)] = edit.octet;
        body = Buffer.concat([body.subarray(0, body.length - (edit.cut >> 1)), Buffer.alloc(edit.added >> 1)]);
      }
      const signature = readSignature(body);
      if (!signature) return;
      const verdict = await verifies(key, signature, subject);
      verdicts.add(verdict);
      expect(verdict).toBe(await verifiesInLibrary(key, signature, subject));
    }),
    { numRuns: 1500 },
  );
  expect(verdicts.size).toBe(2);
});

test('what node:crypto signs is what OpenPGP.js signs, also where an integer begins with zeros', async () => {
  const secret = (await unlock(signer.secretPacket))!;
  const lengths = new Set<number>();
  for (let created = 1; lengths.size < 2; created++) {
    const statement = { type: 0, subject: Buffer.from('x'), created };
    const body = await sign(secret, statement);
    lengths.add(body.length);
    expect(body).toEqual(await sign({ ...secret, native: undefined }, statement));
  }
});
