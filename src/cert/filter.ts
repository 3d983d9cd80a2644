// Cuts a vetted certificate down to what is published for one address, and makes the published file fit its limit.
import { addressOf, isMailboxOnly, type Address } from '../base/address.ts';
import { Refusal } from '../base/failure.ts';
import { SignatureType, type Signature } from '../pgp/signature.ts';
import { isSoft, revokersIn } from './rules.ts';
import { isGivenUp, isLive } from './validity.ts';
import {
  encodeVetted,
  mapStatements,
  revocationsOf,
  withoutCertifications,
  type Identity,
  type Vetted,
} from './vetted.ts';

export interface Audience {
  address: Address;
  mailboxOnly: boolean;
}

/** The `wants` of `vet` for one address. */
export const isFor =
  (address: Address) =>
  (userId: Buffer): boolean =>
    addressOf(userId) === address;

const isBound = ({ bindings }: Identity): boolean => bindings.length > 0;

/** Keeps one User ID: the most recently bound of the live ones, or else of the others, so that its end is seen. */
export function withOneUserId(vetted: Vetted, now: number, prefersMailboxOnly = false): Vetted {
  const bound = vetted.identities.filter(isBound);
  // Only a preference, so that a key from before the policy stays published.
  const bare = prefersMailboxOnly ? bound.filter(({ userId }) => isMailboxOnly(userId)) : [];
  const boundAt = ({ bindings }: Identity): number => bindings[0]?.created ?? 0;
  const ranked = (bare.length > 0 ? bare : bound).toSorted(
    (a, b) => Number(isLive(b, now)) - Number(isLive(a, now)) || boundAt(b) - boundAt(a),
  );
  return { ...vetted, identities: ranked.slice(0, 1) };
}

/**
 * What may be stored for an address. That is every User ID for it and not just the published one: were the revoked
 * ones left out, an old copy could bring them back. Throws a Refusal if none of them can be published.
 */
export function forAudience(vetted: Vetted, { address, mailboxOnly }: Audience): Vetted {
  const own = vetted.identities.filter(({ userId }) => isFor(address)(userId));
  if (!own.some(isBound)) throw new Refusal('no-valid-user-id', `no User ID for ${address} is validly self-signed`);
  const identities = mailboxOnly ? own.filter(({ userId }) => isMailboxOnly(userId)) : own;
  if (!identities.some(isBound)) {
    throw new Refusal('mailbox-only', `the domain's policy needs a User ID that is just "${address}", with no name`);
  }
  return { ...vetted, identities };
}

export const withoutSuperseded = (vetted: Vetted): Vetted =>
  mapStatements(vetted, ({ bindings }) => {
    const newest = bindings.find((binding) => revokersIn(binding).length === 0);
    return { bindings: bindings.filter((each) => each === newest || revokersIn(each).length > 0) };
  });

/** The revocation that makes the others on its subject redundant: hard before soft, then the earliest or smallest. */
function strongest(revocations: readonly Signature[]): Signature[] {
  const weight = ({ type }: Signature): number => Number(type === SignatureType.certificationRevocation);
  const ranked = revocations.toSorted(
    (a, b) =>
      weight(a) - weight(b) ||
      Number(isSoft(a)) - Number(isSoft(b)) ||
      (isSoft(a) ? a.created - b.created : a.body.length - b.body.length),
  );
  return ranked.slice(0, 1);
}

export const withStrongestRevocations = (vetted: Vetted): Vetted =>
  mapStatements(vetted, ({ revocations }) => ({ revocations: strongest(revocations) }));

/** As small as it can be with no key and no revocation lost, which is what the DNS asks for (RFC 7929 §2.1.2). */
export const minimal = (vetted: Vetted): Vetted =>
  withStrongestRevocations(withoutCertifications(withoutSuperseded(vetted)));

/** A revoked key needs none of its subkeys, and a revoked subkey no binding. */
function withoutRevokedParts(vetted: Vetted): Vetted {
  const subkeys = isGivenUp(vetted) ? [] : vetted.subkeys;
  return { ...vetted, subkeys: subkeys.map((each) => (each.revocations.length ? { ...each, bindings: [] } : each)) };
}

/** The last one that is not revoked stays, or the key would be of no use. */
function withoutOldestSubkey(vetted: Vetted): Vetted {
  const [oldest, next] = vetted.subkeys.filter((subkey) => revocationsOf(subkey).length === 0);
  return next ? { ...vetted, subkeys: vetted.subkeys.filter((subkey) => subkey !== oldest) } : vetted;
}

/**
 * Takes a certificate in within `limit` bytes, without its superseded self-signatures if need be, or refuses it.
 * Revocations have as much room again, so that adding one never gets a certificate refused.
 */
export function withinLimit(vetted: Vetted, limit: number): Vetted {
  if (encodeVetted(vetted).length <= limit) return vetted;
  const pruned = withStrongestRevocations(withoutSuperseded(vetted));
  const { length } = encodeVetted(pruned);
  const unrevoked = encodeVetted(mapStatements(pruned, () => ({ revocations: [], delegated: [] })));
  if (unrevoked.length <= limit && length <= 2 * limit) return pruned;
  throw new Refusal('key-too-large', `the key takes ${length} bytes after filtering, and the limit is ${limit}`);
}

/**
 * The file for an address. What was taken in fitted, but revocations are never refused, so they may push it over the
 * limit: then everything else gives way to them, the least useful first.
 */
export function encodeToFit(certificates: readonly Vetted[], limit: number): Buffer {
  const steps = [withoutSuperseded, withStrongestRevocations, withoutRevokedParts, withoutCertifications];
  const subkeyCount = Math.max(...certificates.map(({ subkeys }) => subkeys.length), 0);
  let kept = certificates;
  let file = Buffer.concat(kept.map(encodeVetted));
  for (let step = 0; file.length > limit && step < steps.length + subkeyCount; step++) {
    kept = kept.map(steps[step] ?? withoutOldestSubkey);
    file = Buffer.concat(kept.map(encodeVetted));
  }
  return file;
}
