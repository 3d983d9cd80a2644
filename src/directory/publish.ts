// Binds a certificate to an address, and unbinds it. Callers have made sure that the owner or the operator wants it.
import type { Address } from '../base/address.ts';
import { isPresent, unique } from '../base/lists.ts';
import { encodeCertificate, userIdsOf, type Certificate } from '../cert/certificate.ts';
import { isFor, withinLimit } from '../cert/filter.ts';
import { certificateFromBase64 } from '../cert/keyring.ts';
import { isGivenUp } from '../cert/validity.ts';
import type { Vetted } from '../cert/vetted.ts';
import { trustRoot, vouch } from '../certd/trust-root.ts';
import { isServed } from '../config/domains.ts';
import type { Fingerprint } from '../pgp/key.ts';
import { Tag } from '../pgp/packets.ts';
import { fingerprintsOf, ownersOf, readBinding, removeBinding, writeBinding, type Binding } from '../state/bindings.ts';
import { replaceEvents, requestsOf } from '../state/history.ts';
import { removeRequest } from '../state/requests.ts';
import type { State } from '../state/store.ts';
import { keyFile, treeArea } from '../wkd/tree.ts';
import { preview, refresh } from './derive.ts';

/** Certificates that have been through `select`. */
export interface Publication {
  address: Address;
  target: Certificate;
  revoked: Certificate[];
  language?: string | undefined;
  /** The target's `preview` in this transaction, if the caller has it at hand. */
  served?: Vetted;
}

/** A publication out of the form in which queues and requests carry it: the target first, in base64. */
export function publicationOf(address: Address, [target = '', ...revoked]: string[], language?: string): Publication {
  return { address, target: certificateFromBase64(target), revoked: revoked.map(certificateFromBase64), language };
}

/** The bindings that hold or held a key, in the domains that are served. */
export const bindingsWith = (state: State, fingerprint: Fingerprint): Binding[] =>
  ownersOf(state, fingerprint)
    .flatMap(({ address }) => (isServed(state.config, address) && readBinding(state, address)) || [])
    .filter((binding) => fingerprintsOf(binding).includes(fingerprint));

/**
 * Has the trust root certify one User ID of a certificate for an address, or with `undefined` take back what it has
 * certified, so that other programs in the store can rely on the bindings.
 */
async function vouchFor(
  state: State,
  address: Address,
  fingerprint: Fingerprint,
  userId: Buffer | undefined,
): Promise<void> {
  const root = await trustRoot(state.certd, state.batch, state.now);
  if (!root) return;
  state.afterwards.set(`${fingerprint} ${address}`, async ({ certd, batch, now }) => {
    const certificate = certd.read(batch, fingerprint);
    if (!certificate) return;
    const userIds = userIdsOf(certificate).filter((each) => (userId ? each.equals(userId) : isFor(address)(each)));
    const made = await Promise.all(userIds.map((each) => vouch({ root, certificate, now }, each, !!userId)));
    for (const each of made.filter(isPresent)) certd.add(batch, each);
  });
}

/** Returns the key that it replaced, if any. Throws a Refusal if the merged certificate is too large. */
export async function publish(state: State, publication: Publication): Promise<Fingerprint | undefined> {
  const { address, target, revoked } = publication;
  const { fingerprint } = target.key;
  const served = publication.served ?? (await preview(state, address, target));
  withinLimit(served, state.config.limits.published_size);

  const before = readBinding(state, address);
  // A revoked key is served after the current one; it never takes its place.
  const current = before?.current && isGivenUp(served) ? before.current : fingerprint;
  const replaced = before?.current && before.current !== current ? before.current : undefined;
  for (const each of [target, ...revoked]) state.certd.add(state.batch, each);
  if (!isGivenUp(served)) await vouchFor(state, address, fingerprint, served.identities[0]?.userId);
  if (replaced) await vouchFor(state, address, replaced, undefined);

  const arrived = [fingerprint, ...revoked.map(({ key }) => key.fingerprint)];
  const binding: Binding = {
    address,
    current,
    earlier: unique([...(before ? fingerprintsOf(before) : []), ...arrived]).filter((each) => each !== current),
    changed: state.now,
    language: publication.language ?? before?.language,
    reminded: replaced ? undefined : before?.reminded,
  };
  // The same certificates may be served for other addresses too.
  const others = arrived.flatMap((each) => bindingsWith(state, each)).filter((other) => other.address !== address);
  writeBinding(state, binding);
  await refresh(state, binding, current === fingerprint ? served : undefined);
  for (const other of others) await refresh(state, other);
  return replaced;
}

/**
 * Stops serving an address. Its keys stay known, so that their revocations are kept. Returns the key that was served.
 */
export async function unpublish(state: State, address: Address): Promise<Fingerprint | undefined> {
  const before = readBinding(state, address);
  state.batch.ensure(treeArea(state.config.wkd_dir), keyFile(state.config.wkd_dir, address), undefined);
  if (!before?.current) return undefined;
  await vouchFor(state, address, before.current, undefined);
  writeBinding(state, { address, current: null, earlier: fingerprintsOf(before), changed: state.now });
  return before.current;
}

/** Forgets an address. A certificate that has other User IDs in the store only loses those of this address. */
export async function erase(state: State, address: Address): Promise<void> {
  const { certd, batch } = state;
  await unpublish(state, address);
  const binding = readBinding(state, address);
  for (const stored of binding ? binding.earlier.flatMap((each) => certd.read(batch, each) ?? []) : []) {
    const components = stored.components.filter(
      ({ packet }) => packet.tag !== Tag.userId || !isFor(address)(packet.body),
    );
    const rest = { ...stored, components };
    // After the binding, which must never name a certificate that is gone.
    const area = { ...certd.area, phase: treeArea(state.config.wkd_dir).phase };
    batch.ensure(
      area,
      certd.pathOf(stored.key.fingerprint),
      userIdsOf(rest).length ? encodeCertificate(rest) : undefined,
    );
  }
  if (binding) removeBinding(state, binding);
  for (const request of requestsOf(state, address)) removeRequest(state, request);
  replaceEvents(state, address, []);
}
