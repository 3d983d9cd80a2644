// The mathematics of signatures by the commonest key, Ed25519 in its legacy form (RFC 9580 §5.2.3.3), straight in
// node:crypto. That is several times as fast as by way of OpenPGP.js, with which ed25519.test.ts compares it.
import { createPrivateKey, createPublicKey, sign, verify, type KeyObject } from 'node:crypto';
import { publicValueOf, type PublicKey } from './key.ts';
import { Malformed, Reader, uint } from './packets.ts';

const EDDSA_LEGACY = 22;
const SIZE = 32;

/** The point as a key packet has it: its length in bits, a prefix, and the value. */
const POINT_HEAD = Buffer.of(0x01, 0x07, 0x40);

export const isLegacyEd25519 = ({ version, algorithm, description, body }: PublicKey): boolean =>
  version === 4 &&
  algorithm === EDDSA_LEGACY &&
  description === 'Ed25519' &&
  body.subarray(-SIZE - POINT_HEAD.length, -SIZE).equals(POINT_HEAD) &&
  publicValueOf({ version, algorithm, body }).length === 2 * SIZE;

const jwkOf = ({ body }: PublicKey): { kty: string; crv: string; x: string } => ({
  kty: 'OKP',
  crv: 'Ed25519',
  x: body.subarray(-SIZE).toString('base64url'),
});

function readInteger(reader: Reader): Buffer {
  const { value } = reader.mpi();
  if (value.length > SIZE) throw new Malformed('an integer is too long');
  return Buffer.concat([Buffer.alloc(SIZE - value.length), value]);
}

function writeInteger(padded: Buffer): Buffer {
  const start = padded.findIndex((octet) => octet > 0);
  const value = start < 0 ? Buffer.of() : padded.subarray(start);
  return Buffer.concat([uint(value.length && value.length * 8 - (Math.clz32(value[0] ?? 0) - 24), 2), value]);
}

/** `value` is a signature's two integers. */
export function verifiesDigest(key: PublicKey, digest: Buffer, value: Buffer): boolean {
  try {
    const reader = new Reader(value);
    const signature = Buffer.concat([readInteger(reader), readInteger(reader)]);
    return (
      reader.remaining === 0 && verify(null, digest, createPublicKey({ key: jwkOf(key), format: 'jwk' }), signature)
    );
  } catch (error) {
    if (error instanceof Malformed) return false;
    throw error;
  }
}

/** `body` is that of the secret key packet, without a passphrase. */
export function signingKeyOf(key: PublicKey, body: Buffer): KeyObject {
  const seed = readInteger(new Reader(body.subarray(key.body.length + 1)));
  return createPrivateKey({ key: { ...jwkOf(key), d: seed.toString('base64url') }, format: 'jwk' });
}

export function signDigest(secret: KeyObject, digest: Buffer): Buffer {
  const signature = sign(null, digest, secret);
  return Buffer.concat([writeInteger(signature.subarray(0, SIZE)), writeInteger(signature.subarray(SIZE))]);
}
