// Derives what is served for an address from its state and the cert-d. Other programs write to the cert-d too, so
// whatever comes from it passes the filter again.
import type { Address } from '../base/address.ts';
import { SetupError, faultOf, orFault } from '../base/failure.ts';
import { unique } from '../base/lists.ts';
import { merge, type Certificate } from '../cert/certificate.ts';
import { asEarlierKey } from '../cert/earlier.ts';
import { isFor, withOneUserId } from '../cert/filter.ts';
import { fitFile } from '../cert/fit.ts';
import { firstKeyIn, parseKeyring } from '../cert/keyring.ts';
import { designatedIn } from '../cert/revokers.ts';
import { vet } from '../cert/vet.ts';
import { encodeVetted, hasUnverified, toCertificate, type Vetted } from '../cert/vetted.ts';
import { isServed, isSubmissionAddress, policyFor } from '../config/domains.ts';
import type { Config } from '../config/schema.ts';
import type { AddressState } from '../lifecycle/state.ts';
import type { Fingerprint } from '../pgp/key.ts';
import { SignatureType, typeOf } from '../pgp/signature.ts';
import { ownersOf } from '../state/owners.ts';
import { checkRevoker, revokerKeysIn } from '../state/revokers.ts';
import type { Transaction } from '../state/store.ts';
import { keyFile, treeArea } from '../wkd/tree.ts';

export type Keys = Pick<AddressState, 'address' | 'current' | 'earlier'>;

export interface Deriving {
  /** The current key as it is served, if the caller has it at hand. */
  current?: Vetted | undefined;
  /** Takes every self-signature for valid. That is enough to see that nothing has changed, and for nothing else. */
  skims?: boolean;
}

/** A certificate as it is or would be served for an address. The signatures of `trusted` are not verified again. */
async function filtered(tx: Transaction, address: Address, whole: Certificate, trusted?: Certificate): Promise<Vetted> {
  const vetted = await vet(whole, { wants: isFor(address), trusted, revokerKeys: revokerKeysIn(tx) });
  return withOneUserId(vetted, tx.now, isServed(tx.config, address) && policyFor(tx.config, address).mailbox_only);
}

/** What is being served of a key that the cert-d has lost. It may hold revocations that are nowhere else. */
function copiesInTree(tx: Transaction, address: Address, fingerprint: Fingerprint): Certificate[] {
  const owners = ownersOf(tx, fingerprint);
  const addresses = unique([address, ...(owners === 'damaged' ? [] : owners.map((owner) => owner.address))]);
  return addresses.flatMap((each) => certificatesInTree(tx, each)).filter(({ key }) => key.fingerprint === fingerprint);
}

/** A vetted certificate as it would be served once merged with what the store knows of it. */
export async function preview(tx: Transaction, address: Address, vetted: Certificate): Promise<Vetted> {
  const { fingerprint } = vetted.key;
  const stored = tx.certd.read(tx.batch, fingerprint);
  const copies = stored ? [stored] : copiesInTree(tx, address, fingerprint);
  const served = await filtered(tx, address, copies.length > 0 ? merge(vetted, ...copies) : vetted, vetted);
  // Damage to a revoker's record would make a real revocation look like a forgery, and the key look live.
  if (hasUnverified(served)) for (const revoker of designatedIn(served.bindings)) checkRevoker(tx, revoker);
  return served;
}

/** Puts what is being served of a key back into the cert-d, if that has lost it. Returns whether the key is known. */
export async function restoreIfLost(tx: Transaction, address: Address, fingerprint: Fingerprint): Promise<boolean> {
  if (tx.batch.read(tx.certd.pathOf(fingerprint))) return true;
  const copies = copiesInTree(tx, address, fingerprint);
  const options = { wants: () => true, revokerKeys: revokerKeysIn(tx) };
  for (const copy of copies) tx.certd.add(tx.batch, toCertificate(await vet(copy, options)));
  return copies.length > 0;
}

export function certificatesInTree({ config, batch }: Transaction, address: Address): Certificate[] {
  const file = batch.read(keyFile(config.wkd_dir, address));
  return file ? parseKeyring([file]).certificates : [];
}

export const missingCertificate = ({ certd }: Transaction, fingerprint: Fingerprint): SetupError =>
  new SetupError(`${certd.pathOf(fingerprint)} is missing: restore it, or put the key there in binary form`);

/**
 * `undefined` if the key is gone. If the cert-d's copy is damaged or missing, the one that is being served stands in,
 * so that the damage stays local.
 */
export function certificateIfAny(tx: Transaction, address: Address, fingerprint: Fingerprint): Certificate | undefined {
  const stored = orFault(() => tx.certd.read(tx.batch, fingerprint));
  if (stored && !(stored instanceof SetupError)) return stored;
  const served = certificatesInTree(tx, address).find(({ key }) => key.fingerprint === fingerprint);
  if (stored && !served) throw stored;
  return served;
}

export function storedCertificate(tx: Transaction, address: Address, fingerprint: Fingerprint): Certificate {
  const certificate = certificateIfAny(tx, address, fingerprint);
  if (!certificate) throw missingCertificate(tx, fingerprint);
  return certificate;
}

export async function storedFor(
  tx: Transaction,
  address: Address,
  fingerprint: Fingerprint,
  skims = false,
): Promise<Vetted> {
  const stored = storedCertificate(tx, address, fingerprint);
  return filtered(tx, address, stored, skims ? stored : undefined);
}

async function earlierKeys(tx: Transaction, { address, earlier }: Keys, skims: boolean): Promise<Vetted[]> {
  const served: Vetted[] = [];
  for (const fingerprint of earlier) {
    const stored = orFault(() => storedCertificate(tx, address, fingerprint));
    if (stored instanceof SetupError) continue;
    if (!stored.signatures.some((body) => typeOf(body) === SignatureType.keyRevocation)) continue;
    const key = asEarlierKey(await filtered(tx, address, stored, skims ? stored : undefined), tx.now);
    if (key) served.push(key);
  }
  return served;
}

/** The current key, then the earlier ones that are revoked, within the size limit. */
export async function servedFor(tx: Transaction, keys: Keys, deriving: Deriving = {}): Promise<Vetted[]> {
  const { address } = keys;
  const { skims = false } = deriving;
  if (!keys.current) return [];
  const current = deriving.current ?? (await storedFor(tx, address, keys.current, skims));
  if (current.identities.length === 0) {
    throw new SetupError(`${tx.certd.pathOf(keys.current)} has lost its User ID for ${address}: install it again`);
  }
  return fitFile(current, await earlierKeys(tx, keys, skims), tx.config.limits.published_size, tx.now);
}

/** Clients look for the submission key in the tree even where the users' keys are in the DNS alone. */
export const isInDnsAlone = (config: Config, address: Address): boolean =>
  policyFor(config, address).dane_only && !isSubmissionAddress(config, address);

const fileOf = (served: readonly Vetted[]): Buffer | undefined =>
  served.length > 0 ? Buffer.concat(served.map(encodeVetted)) : undefined;

/** Stages the address's file in the tree. Returns whether it was missing, out of date or there without reason. */
export async function refresh(tx: Transaction, keys: Keys, deriving?: Deriving): Promise<boolean> {
  const { config, batch } = tx;
  // A domain that is out has no tree to write to. If one was left behind, a removed key still leaves it.
  if (keys.current && !isServed(config, keys.address)) return false;
  const served = keys.current && !isInDnsAlone(config, keys.address) ? await servedFor(tx, keys, deriving) : [];
  return batch.ensure(treeArea(config.wkd_dir), keyFile(config.wkd_dir, keys.address), fileOf(served));
}

/** For an address that is only touched in passing, and whose damage must not stop the work. `verify` names it. */
export async function refreshIfIntact(tx: Transaction, keys: Keys): Promise<void> {
  await refresh(tx, keys).catch(faultOf);
}

/** What clients get for an address, as against what they should. Whatever says "published" asks this first. */
export async function actuallyServed(tx: Transaction, keys: Keys): Promise<Buffer | undefined> {
  const { config, batch } = tx;
  if (!isServed(config, keys.address)) return undefined;
  if (isInDnsAlone(config, keys.address)) return fileOf(await servedFor(tx, keys));
  return batch.read(keyFile(config.wkd_dir, keys.address));
}

/** Whether what clients get begins with the current key. */
export async function isPublished(tx: Transaction, keys: Keys): Promise<boolean> {
  const file = await actuallyServed(tx, keys);
  return file !== undefined && firstKeyIn(file)?.fingerprint === keys.current;
}
