// What cleanup does for one address: it ends lapsed requests, forgets old history, takes the record to the newest format
// and mends what is derived from it. A look without the lock or cryptography rules out nearly every address.
import { apply, applyTo } from '../directory/apply.ts';
import { refresh } from '../directory/derive.ts';
import { everyKeyOf, isBare } from '../lifecycle/state.ts';
import { addressAt, readAddress, removeAddress, type AddressRecord, type Place } from '../state/addresses.ts';
import { entriesSince } from '../state/history.ts';
import { addOwner } from '../state/owners.ts';
import type { Store, Transaction } from '../state/store.ts';

export interface Tidied {
  requests: number;
  historyEvents: number;
  mended: number;
}

function withoutOldHistory({ config, now }: Transaction, record: AddressRecord): AddressRecord {
  const kept = Math.max(config.cleanup.keep_history, config.request_lifetime);
  return { ...record, history: entriesSince(record.history, now - kept) };
}

/** Returns how many derived files were wrong. */
async function mend(tx: Transaction, { state }: AddressRecord, skims: boolean): Promise<number> {
  const entries = everyKeyOf(state).filter((fingerprint) => addOwner(tx, { fingerprint, address: state.address }));
  return entries.length + Number(await refresh(tx, state, { skims }));
}

/** With pruning off nobody would see the account come back, and the note would count against it later. */
const hasUnkeptNote = ({ config }: Transaction, { state }: AddressRecord): boolean =>
  state.missingSince !== undefined && !config.accounts.prune_after;

const isDue = (view: Transaction, record: AddressRecord): boolean =>
  record.format === 1 ||
  hasUnkeptNote(view, record) ||
  record.state.requests.some(({ expires }) => expires <= view.now) ||
  withoutOldHistory(view, record).history.length < record.history.length;

async function age(tx: Transaction, place: Place): Promise<Omit<Tidied, 'mended'>> {
  const stored = addressAt(tx, place);
  if (!stored) return { requests: 0, historyEvents: 0 };
  const pruned = withoutOldHistory(tx, stored);
  const { happenings } = await apply(tx, pruned, { kind: 'lapse' });
  if (hasUnkeptNote(tx, stored)) await applyTo(tx, stored.state.address, { kind: 'account-found' });
  const after = readAddress(tx, stored.state.address);
  if (isBare(after.state) && after.history.length === 0) removeAddress(tx, after);
  return { requests: happenings.length, historyEvents: stored.history.length - pruned.history.length };
}

export async function tidy(store: Store, place: Place, count: (tidied: Partial<Tidied>) => void): Promise<void> {
  const record = addressAt(store.view(), place);
  if (!record) return;
  if (isDue(store.view(), record)) count(await store.transact((tx) => age(tx, place)));
  if ((await mend(store.view(), record, true)) === 0) return;
  const mended = await store.transact((tx) => mend(tx, readAddress(tx, record.state.address), false));
  count({ mended });
}
