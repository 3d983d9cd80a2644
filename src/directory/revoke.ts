// Publishes revocations of certificates that are or were confirmed. Anyone may send them, so only what verifies is
// stored, and nothing but revocations.
import type { Address } from '../base/address.ts';
import { isPresent, unique } from '../base/lists.ts';
import { encodeCertificate, merge, packetId, type Certificate } from '../cert/certificate.ts';
import { isFor, withStrongestRevocations } from '../cert/filter.ts';
import { certificateFromBase64 } from '../cert/keyring.ts';
import type { Revocations } from '../cert/revocations.ts';
import { mayBeIssuedBy, revokersIn } from '../cert/rules.ts';
import { vet } from '../cert/vet.ts';
import { encodeVetted, onlyRevocations, toCertificate, type Vetted } from '../cert/vetted.ts';
import { verifies } from '../pgp/engine.ts';
import { parseFingerprint, type Fingerprint, type PublicKey } from '../pgp/key.ts';
import { SignatureType, issuersOf, namesIssuer, readSignature, subjectOf, type Signature } from '../pgp/signature.ts';
import { fingerprintsOf, ownersOf, readBinding, type Binding } from '../state/bindings.ts';
import { requestsOf } from '../state/history.ts';
import { amendRequest } from '../state/requests.ts';
import type { State } from '../state/store.ts';
import { refresh } from './derive.ts';
import { bindingsWith } from './publish.ts';

export interface Revoked {
  fingerprint: Fingerprint;
  binding: Binding;
  /** False if the store had these revocations already. */
  isNew: boolean;
}

interface Offer {
  verified: Certificate[];
  loose: Signature[];
  keys: PublicKey[];
}

/** The latest keys of an address that are tried without being named. Each costs its verifications under the lock. */
const MOST_GUESSES = 5;

/** Those of the loose revocations that a revoker whom `known` designates has really made. */
async function byRevokers(state: State, known: Vetted, { loose, keys }: Offer): Promise<Signature[]> {
  const valid: Signature[] = [];
  for (const name of unique(known.bindings.flatMap(revokersIn)).map(parseFingerprint).filter(isPresent)) {
    const revoker = keys.find(({ fingerprint }) => fingerprint === name) ?? state.certd.read(state.batch, name)?.key;
    for (const signature of loose.filter(
      (each) => each.type === SignatureType.keyRevocation && namesIssuer(each, name),
    )) {
      if (revoker && (await verifies(revoker, signature, subjectOf(signature.version, known.key)))) {
        valid.push(signature);
      }
    }
  }
  return valid;
}

/** Whoever holds a key can sign revocations without end. Past the size limit, only those that say more are stored. */
function bounded(found: Vetted, stored: Certificate, limit: number): Certificate {
  const all = toCertificate(found);
  if (encodeCertificate(merge(stored, all)).length <= limit) return all;
  const known = new Set(stored.components.map(({ packet }) => packetId(packet)));
  const strongest = toCertificate(withStrongestRevocations(found));
  return { ...strongest, components: strongest.components.filter(({ packet }) => known.has(packetId(packet))) };
}

/** The revocations that the offer adds to a certificate: `undefined` if none is valid, and `null` if none is new. */
async function newsFor(
  state: State,
  certificate: Certificate,
  addresses: Address[],
  offer: Offer,
): Promise<Certificate | null | undefined> {
  const { key } = certificate;
  const wants = (userId: Buffer): boolean => addresses.some((address) => isFor(address)(userId));
  const known = await vet(certificate, { wants });

  const verified = offer.verified.filter((each) => each.key.fingerprint === key.fingerprint);
  const own = offer.loose.filter((signature) => mayBeIssuedBy(signature, key)).map(({ body }) => body);
  const parts = toCertificate(known).components.map(({ packet }) => ({ packet, signatures: [] }));
  // Without its bindings the certificate designates nobody, so no unverified revoker's word gets through here.
  const claimed = await vet(merge({ key, signatures: own, components: parts }, ...verified), {
    wants,
    trusted: verified[0],
  });
  const offered = onlyRevocations({ ...claimed, delegated: await byRevokers(state, known, offer) });
  if (!offered) return undefined;

  const trusted = merge(toCertificate(known), toCertificate(offered));
  const after = await vet(trusted, { wants, trusted });
  const found = encodeVetted(after).equals(encodeVetted(known)) ? undefined : onlyRevocations(after);
  return found ? bounded(found, certificate, state.config.limits.published_size) : null;
}

async function revokeConfirmed(state: State, fingerprint: Fingerprint, offer: Offer): Promise<Revoked[]> {
  const bindings = bindingsWith(state, fingerprint);
  const addresses = bindings.map(({ address }) => address);
  const stored = bindings.length > 0 ? state.certd.read(state.batch, fingerprint) : undefined;
  const news = stored && (await newsFor(state, stored, addresses, offer));
  if (news === undefined) return [];
  const isNew = news !== null && state.certd.add(state.batch, news);
  // Also when nothing is new: an earlier attempt may have died between the cert-d and the tree.
  for (const binding of bindings) await refresh(state, binding);
  return bindings.map((binding) => ({ fingerprint, binding, isNew }));
}

/** Mails are not handled in order, so a revocation can overtake the response that confirms its key. */
async function revokePending(state: State, address: Address, offer: Offer): Promise<void> {
  for (const request of requestsOf(state, address).slice(-MOST_GUESSES)) {
    const [target, ...others] = request.certificates.map(certificateFromBase64);
    const news = target && (await newsFor(state, target, [address], offer));
    if (!news) continue;
    const certificates = [merge(target, news), ...others].map((each) => encodeCertificate(each).toString('base64'));
    amendRequest(state, request, { ...request, certificates });
  }
}

/**
 * Returns the bindings for whose keys a valid revocation came. `mentioned` are the addresses that came with it: their
 * keys are tried too, for a revocation that names no issuer or whose key is still pending.
 */
export async function revoke(
  state: State,
  revocations: Revocations,
  mentioned: readonly Address[],
): Promise<Revoked[]> {
  const offer = {
    verified: revocations.verified.map(certificateFromBase64),
    loose: revocations.loose.map((text) => readSignature(Buffer.from(text, 'base64'))).filter(isPresent),
    keys: revocations.keys.map((text) => certificateFromBase64(text).key),
  };
  const bindings = offer.loose.length > 0 ? mentioned.flatMap((address) => readBinding(state, address) ?? []) : [];
  const named = offer.loose.flatMap(issuersOf).flatMap((issuer) => ownersOf(state, issuer));
  const candidates = unique([
    ...[...offer.verified.map(({ key }) => key), ...offer.keys, ...named].map(({ fingerprint }) => fingerprint),
    ...bindings.flatMap((binding) => fingerprintsOf(binding).slice(0, MOST_GUESSES)),
  ]);
  const revoked: Revoked[] = [];
  for (const fingerprint of candidates) revoked.push(...(await revokeConfirmed(state, fingerprint, offer)));
  for (const address of mentioned) await revokePending(state, address, offer);
  return revoked;
}
