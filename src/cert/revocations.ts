// Gathers the revocations in a keyring, whatever else is wrong with it. They authenticate themselves, so they take a
// way of their own into the directory.
import { addressOf } from '../base/address.ts';
import { isPresent } from '../base/lists.ts';
import { Tag, encodePackets } from '../pgp/packets.ts';
import { SignatureType, isRevocation, readSignature, typeOf } from '../pgp/signature.ts';
import { signaturesOf, type Certificate, type CertificateLimits } from './certificate.ts';
import type { Keyring } from './keyring.ts';
import { mayBeIssuedBy } from './rules.ts';
import { vet } from './vet.ts';
import { encodeVetted, onlyRevocations, type Vetted } from './vetted.ts';

/** All in base64. */
export interface Revocations {
  /** Certificates of nothing but verified revocations, each with the packet that it revokes. */
  verified: string[];
  /** Signature packets that can only be verified against a stored certificate. */
  loose: string[];
  /** The primary keys that came with the loose ones. Each may be what a designated revoker revokes, or that revoker. */
  keys: string[];
}

/** Loose revocations are verified while the state is locked, so one input may bring only so many. */
const MOST_LOOSE = 64;

const base64 = (data: Buffer): string => data.toString('base64');

/** The certificate with its own revocations alone, at most `most` of them, the key's first. */
function skeletonOf({ key, signatures, components }: Certificate, most: number): Certificate | undefined {
  let count = 0;
  const own = (bodies: Buffer[]): Buffer[] =>
    bodies.filter((body) => {
      const signature = isRevocation(typeOf(body)) ? readSignature(body) : undefined;
      return signature && mayBeIssuedBy(signature, key) && ++count <= most;
    });
  const skeleton = {
    key,
    signatures: own(signatures),
    components: components
      .map((each) => ({ ...each, signatures: own(each.signatures) }))
      .filter((each) => each.signatures.length),
  };
  return count > 0 && most > 0 && key.signs ? skeleton : undefined;
}

/** Revocations that the store may yet verify: by a designated revoker, or of a part that did not come with them. */
function unsettledIn(certificate: Certificate, vetted: Vetted | undefined): Buffer[] {
  const places = vetted ? [vetted, ...vetted.identities, ...vetted.subkeys] : [];
  const settled = new Set(places.flatMap(({ revocations }) => revocations.map(({ head }) => base64(head))));
  return [certificate, ...certificate.components].flatMap(({ signatures }) =>
    signatures.filter((body) => {
      const signature = isRevocation(typeOf(body)) ? readSignature(body) : undefined;
      if (!signature || settled.has(base64(signature.head))) return false;
      return signature.type === SignatureType.keyRevocation || mayBeIssuedBy(signature, certificate.key);
    }),
  );
}

/** `undefined` if the keyring has nothing that could be a revocation. `budget` is how many may be verified in all. */
export async function revocationsIn(
  keyring: Keyring,
  limits: CertificateLimits,
  budget = Infinity,
): Promise<Revocations | undefined> {
  const verified: string[] = [];
  const loose = [...keyring.revocations];
  for (const certificate of keyring.certificates) {
    const skeleton = skeletonOf(certificate, Math.min(limits.self_signatures, budget));
    if (skeleton) budget -= signaturesOf(skeleton).length;
    const vetted =
      skeleton && onlyRevocations(await vet(skeleton, { wants: (userId) => isPresent(addressOf(userId)) }));
    if (vetted) verified.push(base64(encodeVetted(vetted)));
    for (const body of unsettledIn(certificate, vetted)) loose.push(body);
  }
  if (verified.length + loose.length === 0) return undefined;
  const primaries = loose.length > 0 ? keyring.certificates.slice(0, MOST_LOOSE) : [];
  const keys = primaries.map(({ key }) => base64(encodePackets([{ tag: Tag.publicKey, body: key.body }])));
  return { verified, loose: [...new Set(loose.map(base64))].slice(0, MOST_LOOSE), keys };
}
