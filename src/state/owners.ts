// The index from a key back to the addresses that have or had it. It is derived, and after a crash it may name one
// too many. It goes by key ID, since that is all which many revocation certificates say of their key.
import * as z from 'zod';
import type { Address } from '../base/address.ts';
import { keyIdOf, type Fingerprint } from '../pgp/key.ts';
import { REBUILD, field, readRecord, readUnlessDamaged, removeRecord, writeRecord, type Files } from './records.ts';

export interface Owner {
  fingerprint: Fingerprint;
  address: Address;
}

const KIND = {
  version: 1,
  schema: z.object({ owners: z.array(z.object({ fingerprint: field.fingerprint, address: field.address })) }),
  remedy: REBUILD,
};

const nameOf = (issuer: string): string => `owners/${keyIdOf(issuer).toLowerCase()}`;

/** Throws if it is damaged. */
export const ownersNamed = (files: Files, name: string): Owner[] => readRecord(files, name, KIND)?.owners ?? [];

/** The entries under the key ID of `issuer`, which is a fingerprint or a key ID. */
export const ownersOf = (files: Files, issuer: string): Owner[] | 'damaged' =>
  readUnlessDamaged(() => ownersNamed(files, nameOf(issuer)));

const isSame = (a: Owner, b: Owner): boolean => a.fingerprint === b.fingerprint && a.address === b.address;

function writeOwners(files: Files, fingerprint: Fingerprint, owners: Owner[]): void {
  const contents = { version: KIND.version, owners };
  if (owners.length > 0) writeRecord(files, nameOf(fingerprint), contents);
  else removeRecord(files, nameOf(fingerprint));
}

/** Returns whether the index lacked the entry. A damaged file is started again. */
export function addOwner(files: Files, owner: Owner): boolean {
  const stored = ownersOf(files, owner.fingerprint);
  const owners = stored === 'damaged' ? [] : stored;
  if (owners.some((each) => isSame(each, owner))) return false;
  writeOwners(files, owner.fingerprint, [...owners, owner]);
  return true;
}

export function removeOwner(files: Files, owner: Owner): void {
  const stored = ownersOf(files, owner.fingerprint);
  const others = stored === 'damaged' ? [] : stored.filter((each) => !isSame(each, owner));
  writeOwners(files, owner.fingerprint, others);
}
