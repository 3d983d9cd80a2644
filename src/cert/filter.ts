// Cuts a vetted certificate down to what is published for one address.
import { addressOf, isMailboxOnly, type Address } from '../base/address.ts';
import { Refusal } from '../base/failure.ts';
import { isLive } from './validity.ts';
import type { Identity, Vetted } from './vetted.ts';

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
