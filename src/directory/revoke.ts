// Stores the revocations of certificates that are or were confirmed. Anyone may send them, so only what verifies is
// stored, and nothing but revocations. Each key has a transaction of its own, which nothing else can make fail.
import { hasAddress, type Address } from '../base/address.ts';
import { SetupError, orFault } from '../base/failure.ts';
import { allEnded } from '../base/lists.ts';
import { encodeCertificate, merge, packetId, type Certificate } from '../cert/certificate.ts';
import { withStrongestRevocations } from '../cert/fit.ts';
import type { RevocationClaims } from '../cert/revocations.ts';
import { vet } from '../cert/vet.ts';
import {
  onlyRevocations,
  revocationsOf,
  statementsIn,
  toCertificate,
  type Verified,
  type Vetted,
} from '../cert/vetted.ts';
import { isServed } from '../config/domains.ts';
import type { Origin } from '../lifecycle/events.ts';
import type { AddressState } from '../lifecycle/state.ts';
import type { Fingerprint } from '../pgp/key.ts';
import { readAddress } from '../state/addresses.ts';
import { footprintOf, readPendingKey, rewritePendingKey } from '../state/pending.ts';
import { keepRevoker, revokerKeysIn } from '../state/revokers.ts';
import type { Store, Transaction } from '../state/store.ts';
import { keyFile } from '../wkd/tree.ts';
import { apply, applyTo } from './apply.ts';
import { examineClaims, type Proof } from './claims.ts';
import { actuallyServed, certificatesInTree, refreshIfIntact, restoreIfLost } from './derive.ts';
import { holdersOf, type Holder } from './holders.ts';

/** Valid revocations that came for one key of one address. */
export interface Revoked {
  address: Address;
  fingerprint: Fingerprint;
  /** False if the store had them already. */
  isNew: boolean;
  /** False where what they revoke is not served, so that they are only stored. */
  isServed: boolean;
  /** The new ones, or else all. */
  signatures: Verified[];
  /** Absent if the address's record is damaged. */
  state: AddressState | undefined;
}

export interface Revoking {
  /** The addresses that came with the claims. */
  mentioned: readonly Address[];
  /** How many verifications may be made. */
  budget: number;
  /** Absent for the operator. */
  origin?: Origin;
}

interface Addition {
  offered: Verified[];
  fresh: Verified[];
  /** What to merge into the certificate. */
  certificate: Certificate;
}

const revocationsIn = (vetted: Vetted): Verified[] => statementsIn(vetted).flatMap(revocationsOf);

const valueOf = ({ head, tail }: Verified): string => Buffer.concat([head, tail]).toString('latin1');

/** Whoever holds a key can sign revocations without end. Past the size limit, only those that say more are stored. */
function bounded(revoked: Vetted, stored: Certificate, limit: number): Certificate {
  const all = toCertificate(revoked);
  if (encodeCertificate(merge(stored, all)).length <= limit) return all;
  const known = new Set(stored.components.map(({ packet }) => packetId(packet)));
  const strongest = toCertificate(withStrongestRevocations(revoked));
  return { ...strongest, components: strongest.components.filter(({ packet }) => known.has(packetId(packet))) };
}

async function additionTo(
  tx: Transaction,
  stored: Certificate,
  isOurs: (address: Address) => boolean,
  proof: Proof,
): Promise<Addition> {
  const wants = (userId: Buffer): boolean => hasAddress(userId, isOurs);
  const kept = revokerKeysIn(tx);
  const designating = { key: stored.key, signatures: proof.designations, components: [] };
  const known = await vet(stored, { wants, revokerKeys: kept });
  const trusted = merge(toCertificate(known), proof.certificate, designating);
  const after = await vet(trusted, {
    wants,
    trusted,
    revokerKeys: (name) => proof.revokers.find(({ fingerprint }) => fingerprint === name) ?? kept(name),
  });
  const proven = encodeCertificate(proof.certificate);
  const before = new Set(revocationsIn(known).map(valueOf));
  const offered = revocationsIn(after).filter(({ head }) => proven.includes(head));
  return {
    offered,
    fresh: offered.filter((each) => !before.has(valueOf(each))),
    certificate: merge(bounded(onlyRevocations(after), stored, tx.config.limits.published_size), designating),
  };
}

/** With its record damaged or lost, an address's file is derived from the keys that are in it already. */
async function refreshFromTree(tx: Transaction, address: Address): Promise<void> {
  const [current, ...earlier] = certificatesInTree(tx, address).map(({ key }) => key.fingerprint);
  if (current) await refreshIfIntact(tx, { address, current, earlier });
}

/** Returns whether the file has gained the revocations, as it does if an earlier attempt died just after the cert-d. */
async function serve(tx: Transaction, holder: Holder, signatures: Verified[]): Promise<boolean> {
  const isShown = (): boolean => isShownIn(tx.batch.read(keyFile(tx.config.wkd_dir, holder.address)), { signatures });
  const wasShown = isShown();
  if (holder.kind === 'confirmed') await refreshIfIntact(tx, holder.record.state);
  else await refreshFromTree(tx, holder.address);
  return !wasShown && isShown();
}

async function revokeConfirmed(tx: Transaction, proof: Proof, origin?: Origin): Promise<Revoked[]> {
  const { fingerprint } = proof.certificate.key;
  const all = holdersOf(tx, fingerprint);
  const holders = all.filter(({ kind }) => kind !== 'unsure');
  const [first] = holders;
  if (!first) {
    for (const holder of all) if (holder.kind === 'unsure') throw holder.fault;
    return [];
  }
  await restoreIfLost(tx, first.address, fingerprint);
  const stored = tx.certd.read(tx.batch, fingerprint) ?? { ...proof.certificate, signatures: [], components: [] };
  const isOurs = (address: Address): boolean =>
    isServed(tx.config, address) || all.some((each) => each.address === address);
  const { offered, fresh, certificate } = await additionTo(tx, stored, isOurs, proof);
  if (offered.length === 0) return [];
  const hasNewRevoker = proof.revokers.map((revoker) => keepRevoker(tx, revoker)).includes(true);
  const isNewToStore = fresh.length > 0 && (tx.certd.add(tx.batch, certificate) || hasNewRevoker);
  const signatures = isNewToStore ? fresh : offered;
  const revoked: Revoked[] = [];
  for (const holder of all) {
    const isNew = (await serve(tx, holder, signatures)) || isNewToStore;
    if (holder.kind === 'unsure') continue;
    const event = { kind: 'revocation', fingerprint, isNew, origin } as const;
    const state = holder.kind === 'confirmed' ? (await apply(tx, holder.record, event)).state : undefined;
    const { address } = holder;
    const file = state
      ? await actuallyServed(tx, state).catch(() => undefined)
      : tx.batch.read(keyFile(tx.config.wkd_dir, address));
    revoked.push({ address, fingerprint, isNew, isServed: isShownIn(file, { signatures }), signatures, state });
  }
  return revoked;
}

/** Mails are not handled in order, so a revocation can overtake the response that confirms its key. */
async function revokePending(tx: Transaction, address: Address, proof: Proof): Promise<void> {
  const record = orFault(() => readAddress(tx, address));
  if (record instanceof SetupError) return;
  for (const request of record.state.requests) {
    if (request.purpose !== 'publish' || request.fingerprint !== proof.certificate.key.fingerprint) continue;
    const key = orFault(() => readPendingKey(tx, request));
    if (key instanceof SetupError) continue;
    const { fresh, certificate } = await additionTo(tx, key, (each) => each === address, proof);
    if (fresh.length === 0) continue;
    for (const revoker of proof.revokers) keepRevoker(tx, revoker);
    const amended = merge(key, certificate);
    rewritePendingKey(tx, address, request.id, amended);
    const size = footprintOf(encodeCertificate(amended).length);
    await applyTo(tx, address, { kind: 'amend-request', id: request.id, size });
  }
}

/** If damage keeps a revocation from being stored, it is thrown once all the others are. */
export async function revoke(store: Store, claims: RevocationClaims, revoking: Revoking): Promise<Revoked[]> {
  const { mentioned, budget, origin } = revoking;
  const { proofs, faults } = await examineClaims(store.view(), claims, mentioned, budget);
  const revoked = await allEnded(
    proofs.map((proof) =>
      store.transact(async (tx) => {
        for (const address of mentioned) await revokePending(tx, address, proof);
        return revokeConfirmed(tx, proof, origin);
      }),
    ),
  );
  if (faults[0]) throw faults[0];
  return revoked.flat();
}

/** Whether `file` shows clients any of the revocations. One for a key or User ID that is not served is only stored. */
export const isShownIn = (file: Buffer | undefined, { signatures }: Pick<Revoked, 'signatures'>): boolean =>
  signatures.some(({ head, tail }) => file?.includes(head) && file.includes(tail));
