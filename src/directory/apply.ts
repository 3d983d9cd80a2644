// Runs an event through the state machine, and carries out what comes of it. It decides nothing: the files of requests,
// the index and the trust root's word all follow from the difference between the two states.
import type { Address } from '../base/address.ts';
import type { Certificate } from '../cert/certificate.ts';
import { isRevoked } from '../cert/validity.ts';
import type { Vetted } from '../cert/vetted.ts';
import { isVisit, type AddressEvent, type Rules, type Transition } from '../lifecycle/events.ts';
import { isBare, keysOf, type AddressState } from '../lifecycle/state.ts';
import { step } from '../lifecycle/step.ts';
import type { Fingerprint } from '../pgp/key.ts';
import { readAddress, writeAddress, type AddressRecord } from '../state/addresses.ts';
import { withEntry, type Entry } from '../state/history.ts';
import { addOwner } from '../state/owners.ts';
import { writePendingKey } from '../state/pending.ts';
import type { Transaction } from '../state/store.ts';
import { readUsage } from '../state/usage.ts';
import { refresh, refreshIfIntact, restoreIfLost } from './derive.ts';
import { holdersOf } from './holders.ts';
import { certify, takeBack } from './vouch.ts';

/** The vetted certificates that an event is about. They are stored only if the state machine says so. */
export interface Material {
  key: Certificate;
  /** Its `preview` in this transaction. */
  served: Vetted;
  alongside?: Certificate[];
}

export const rulesOf = ({ config, now }: Transaction): Rules => ({
  now,
  requestLifetime: config.request_lifetime,
  mailsPerHour: config.limits.mails_per_hour,
  requiresSignedResponse: config.require_signed_response,
});

export const hasRoomFor = (tx: Transaction, size: number): boolean =>
  readUsage(tx).pendingBytes + size <= tx.config.limits.pending_size;

/** The mail or visit that an event came from, as the history names it. */
function sourceOf(event: AddressEvent): Pick<Entry, 'mail' | 'arrival' | 'isVisit'> {
  if (event.kind === 'delivery') return { arrival: event.arrival };
  if (event.kind === 'decline') return { isVisit: true };
  const origin = event.kind === 'revocation' ? event.origin : 'mail' in event ? event.mail.origin : undefined;
  return origin ? { mail: origin.digest, arrival: origin.arrival, isVisit: isVisit(origin) || undefined } : {};
}

/** Strangers can name addresses without end, so only so many are kept that have nothing but refusals. */
function isWorthARecord(tx: Transaction, { state, happenings }: Transition): boolean {
  if (!isBare(state)) return true;
  return happenings.length > 0 && readUsage(tx).refusalHistories < tx.config.limits.refusal_histories;
}

/** The same certificate may be served for other addresses too, and they share its file in the index. */
export async function refreshHolders(tx: Transaction, fingerprint: Fingerprint, except?: Address): Promise<void> {
  for (const holder of holdersOf(tx, fingerprint)) {
    if (holder.kind !== 'confirmed' || holder.address === except) continue;
    addOwner(tx, { fingerprint, address: holder.address });
    await refreshIfIntact(tx, holder.record.state);
  }
}

async function admit(tx: Transaction, state: AddressState, { key, served, alongside = [] }: Material): Promise<void> {
  const { certd, batch } = tx;
  const { address } = state;
  for (const certificate of [key, ...alongside]) {
    const { fingerprint } = certificate.key;
    const wasKnown = await restoreIfLost(tx, address, fingerprint);
    certd.add(batch, certificate);
    addOwner(tx, { fingerprint, address });
    if (wasKnown) await refreshHolders(tx, fingerprint, address);
  }
  const isCurrent = state.current === key.key.fingerprint;
  const [identity] = served.identities;
  if (isCurrent && identity && !isRevoked(served, tx.now)) {
    await certify(tx, address, key.key.fingerprint, identity.userId);
  }
  await refresh(tx, state, { current: isCurrent ? served : undefined });
}

async function applyToKeys(
  tx: Transaction,
  before: AddressRecord,
  after: Transition,
  material?: Material,
): Promise<void> {
  const { state, keys } = after;
  const { address, current } = before.state;
  if (current && current !== state.current) await takeBack(tx, address, current);
  if (keys === 'admit') {
    if (!material) throw new Error('a key is admitted without its certificate');
    await admit(tx, state, material);
    return;
  }
  // Format 1 may have put keys into the file that nobody confirmed.
  const isUpgraded = before.format === 1 && keysOf(state).length > 1;
  if (keys === 'refresh' || isUpgraded) await refreshIfIntact(tx, state);
}

export async function apply(
  tx: Transaction,
  before: AddressRecord,
  event: AddressEvent,
  material?: Material,
): Promise<Transition> {
  const transition = step(before.state, event, rulesOf(tx));
  const { state, happenings } = transition;
  if (before.format === undefined && !isWorthARecord(tx, transition)) {
    // With no record there is no count of its mails, and so none is sent.
    await applyToKeys(tx, before, transition);
    return { state: before.state, happenings };
  }
  const entries = happenings.map((happening) => ({ at: tx.now, ...happening, ...sourceOf(event) }));
  writeAddress(tx, before, state, entries.reduce(withEntry, before.history));
  for (const { id, purpose } of state.requests) {
    const isNew = !before.state.requests.some((request) => request.id === id);
    if (isNew) writePendingKey(tx, state.address, id, purpose === 'publish' ? material?.key : undefined);
  }
  await applyToKeys(tx, before, transition, material);
  return transition;
}

export const applyTo = (
  tx: Transaction,
  address: Address,
  event: AddressEvent,
  material?: Material,
): Promise<Transition> => apply(tx, readAddress(tx, address), event, material);
