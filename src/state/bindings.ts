// Which certificates were confirmed for which address, and the index from a key back to its addresses.
import type { Address, Domain } from '../base/address.ts';
import { keyIdOf, type Fingerprint } from '../pgp/key.ts';
import { Phase, nameFor, readRecord, recordsIn, removeRecord, writeRecord } from './records.ts';
import type { State } from './store.ts';

export interface Binding {
  address: Address;
  /** `null` after a removal: nothing is served then. */
  current: Fingerprint | null;
  /** Keys that were confirmed before, the most recent first. The revoked ones are served after the current one. */
  earlier: Fingerprint[];
  changed: number;
  /** The language in which the owner last wrote. */
  language?: string | undefined;
  /** The expiry that the owner has been reminded of. */
  reminded?: number | undefined;
}

export interface Owner {
  fingerprint: Fingerprint;
  address: Address;
}

export const fingerprintsOf = ({ current, earlier }: Binding): Fingerprint[] =>
  current ? [current, ...earlier] : earlier;

export const readBinding = (state: State, address: Address): Binding | undefined =>
  readRecord(state, nameFor('bindings', address)) as Binding | undefined;

/** The record names of a domain's bindings. `bindingNamed` reads one, so that a damaged one need not end a walk. */
export const bindingNames = ({ config }: State, domain: Domain): Generator<string> =>
  recordsIn(config, `bindings/${domain}`);

export const bindingNamed = (state: State, name: string): Binding | undefined =>
  readRecord(state, name) as Binding | undefined;

export function* bindingsOf(state: State, domains: Iterable<Domain>): Generator<Binding> {
  for (const domain of domains) {
    for (const name of bindingNames(state, domain)) {
      const binding = bindingNamed(state, name);
      if (binding) yield binding;
    }
  }
}

// By key ID, since that is all which many revocation certificates say of their key.
const indexName = (issuer: string): string => `owners/${keyIdOf(issuer).toLowerCase()}`;

/** The addresses that have or had a key of this fingerprint or key ID. After a crash it may name one too many. */
export function ownersOf(state: State, issuer: string): Owner[] {
  const index = readRecord(state, indexName(issuer)) as { owners: Owner[] } | undefined;
  return index?.owners.filter(({ fingerprint }) => issuer === fingerprint || issuer === keyIdOf(fingerprint)) ?? [];
}

/** Returns whether the index had to change. */
export function setOwner(state: State, { fingerprint, address }: Owner, isOwner: boolean): boolean {
  const all = ownersOf(state, keyIdOf(fingerprint));
  const others = all.filter((owner) => owner.fingerprint !== fingerprint || owner.address !== address);
  if (isOwner === others.length < all.length) return false;
  const owners = isOwner ? [...others, { fingerprint, address }] : others;
  if (owners.length > 0) writeRecord(state, indexName(fingerprint), { owners });
  else removeRecord(state, indexName(fingerprint));
  return true;
}

export function writeBinding(state: State, binding: Binding): void {
  for (const fingerprint of fingerprintsOf(binding)) setOwner(state, { fingerprint, address: binding.address }, true);
  writeRecord(state, nameFor('bindings', binding.address), binding, Phase.binding);
}

export function removeBinding(state: State, binding: Binding): void {
  for (const fingerprint of fingerprintsOf(binding)) setOwner(state, { fingerprint, address: binding.address }, false);
  removeRecord(state, nameFor('bindings', binding.address));
}
