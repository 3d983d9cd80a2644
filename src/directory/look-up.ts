// Finds the one certificate that a key server gives. What it finds is in the tree, or would be if there were room.
import type { Address } from '../base/address.ts';
import { SetupError, faultOf } from '../base/failure.ts';
import { isPresent } from '../base/lists.ts';
import { encodeCertificate, merge, type Certificate } from '../cert/certificate.ts';
import { fitFile } from '../cert/fit.ts';
import { revocationsOf, statementsIn, toCertificate, withoutUnverified } from '../cert/vetted.ts';
import { isServed } from '../config/domains.ts';
import type { Config } from '../config/schema.ts';
import { readIfPresent, stampOf } from '../files/access.ts';
import type { Fingerprint } from '../pgp/key.ts';
import { firstCertificateIn } from '../pgp/packets.ts';
import type { Transaction } from '../state/store.ts';
import { keyFile } from '../wkd/tree.ts';
import { certificatesInTree, isInDnsAlone, storedFor } from './derive.ts';
import { holdersOf, keysNamed, type Holder } from './holders.ts';

const MOST_REMEMBERED = 64;

const isOnTheWeb = (config: Config, address: Address): boolean =>
  isServed(config, address) && !isInDnsAlone(config, address);

/** It needs the tree alone. */
export function servedKeyOf(config: Config, address: Address): Buffer | undefined {
  const file = isOnTheWeb(config, address) ? readIfPresent(keyFile(config.wkd_dir, address)) : undefined;
  return file && firstCertificateIn(file);
}

async function deriveIfRevoked(
  view: Transaction,
  address: Address,
  name: Fingerprint,
): Promise<Certificate | undefined> {
  const key = await storedFor(view, address, name).catch(faultOf);
  if (key instanceof SetupError || !statementsIn(key).some((each) => revocationsOf(each).length > 0)) return undefined;
  const [fitted] = fitFile(withoutUnverified(key), [], view.config.limits.published_size, view.now);
  return fitted && toCertificate(fitted);
}

/** Deriving verifies every signature, and anyone can ask for it again and again. */
const derived = new Map<string, Certificate | undefined>();

/** For a key that has given way in its file, or of which only a part is revoked. */
async function replacedKey(view: Transaction, address: Address, name: Fingerprint): Promise<Certificate | undefined> {
  const file = view.certd.pathOf(name);
  const version = `${address} ${file} ${stampOf(file)}`;
  if (derived.has(version)) return derived.get(version);
  const key = await deriveIfRevoked(view, address, name);
  if (derived.size === MOST_REMEMBERED) derived.clear();
  derived.set(version, key);
  return key;
}

async function copyOf(view: Transaction, holder: Holder, name: Fingerprint): Promise<Certificate | undefined> {
  if (!isOnTheWeb(view.config, holder.address)) return undefined;
  const state = holder.kind === 'confirmed' ? holder.record.state : undefined;
  if (state && (state.current === null || state.former.includes(name))) return undefined;
  const served = certificatesInTree(view, holder.address).find(({ key }) => key.fingerprint === name);
  return served ?? (state?.earlier.includes(name) ? replacedKey(view, holder.address, name) : undefined);
}

/** By its fingerprint or key ID. A key that is served for several addresses has the User ID of each. */
export async function keyNamed(view: Transaction, name: string): Promise<Buffer | undefined> {
  for (const fingerprint of keysNamed(view, name)) {
    const copies = await Promise.all(holdersOf(view, fingerprint).map((holder) => copyOf(view, holder, fingerprint)));
    const [first, ...others] = copies.filter(isPresent);
    if (first) return encodeCertificate(merge(first, ...others));
  }
  return undefined;
}
