// ECDSA over a given digest, which node:crypto does not offer. It is slow, and only rare signatures need it.
import { brainpoolP256r1, brainpoolP384r1, brainpoolP512r1 } from '@noble/curves/misc.js';
import { p256, p384, p521 } from '@noble/curves/nist.js';

const CURVES = new Map(
  Object.entries({
    'NIST P-256': p256,
    'NIST P-384': p384,
    'NIST P-521': p521,
    brainpoolP256r1,
    brainpoolP384r1,
    brainpoolP512r1,
  }),
);

export const coversAny = (curve: string, point: Buffer, pair: Buffer, digests: readonly Buffer[]): boolean =>
  digests.some((digest) => CURVES.get(curve)?.verify(pair, digest, point, { prehash: false, lowS: false }));
