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

/** Those of the loose revocations that a revoker whom `known` designates has really made. */
async function byRevokers(state: State, known: Vetted, { loose, keys }: Offer): Promise<Signature[]> {
  const valid: Signature[] = [];
  for (const name of unique(known.bindings.flatMap(revokersIn)).map(parseFingerprint).filter(isPresent)) {
    const revoker = keys.find(({ fingerprint }) => fingerprint === name) ?? state.certd.read(state.batch, name)?.key;
    for (const signature of loose.filter(
      (each) => each.type === SignatureType.keyRevocation && namesIssuer(each, name),
    )) {
      if (revoker && (await verifies(revoker, signature, subjectOf(signature.version, known.key))))
        valid.push(signature);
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

async function revokeOne(state: State, fingerprint: Fingerprint, offer: Offer): Promise<Revoked[]> {
  const bindings = bindingsWith(state, fingerprint);
  const stored = bindings.length > 0 ? state.certd.read(state.batch, fingerprint) : undefined;
  if (!stored) return [];
  const wants = (userId: Buffer): boolean => bindings.some(({ address }) => isFor(address)(userId));
  const known = await vet(stored, { wants });

  const verified = offer.verified.filter(({ key }) => key.fingerprint === fingerprint);
  const delegated = await byRevokers(state, known, offer);
  const own = offer.loose.filter((signature) => mayBeIssuedBy(signature, stored.key));
  const bare = toCertificate({ ...known, revocations: [], delegated: [] });
  const parts = bare.components.map(({ packet }) => ({ packet, signatures: [] }));
  // Without its bindings the certificate designates nobody, so no unverified revoker's word gets through here.
  const claimed = merge({ key: stored.key, signatures: own.map(({ body }) => body), components: parts }, ...verified);
  const offered = onlyRevocations({ ...(await vet(claimed, { wants, trusted: verified[0] })), delegated });
  if (!offered) return [];

  const trusted = merge(toCertificate(known), toCertificate(offered));
  const after = await vet(trusted, { wants, trusted });
  const found = encodeVetted(after).equals(encodeVetted(known)) ? undefined : onlyRevocations(after);
  const isNew = !!found && state.certd.add(state.batch, bounded(found, stored, state.config.limits.published_size));
  // Also when nothing is new: an earlier attempt may have died between the cert-d and the tree.
  for (const binding of bindings) await refresh(state, binding);
  return bindings.map((binding) => ({ fingerprint, binding, isNew }));
}

/** Returns the bindings for whose keys a valid revocation came. `sender` helps with one that names no issuer. */
export async function revoke(state: State, revocations: Revocations, sender?: Address): Promise<Revoked[]> {
  const offer = {
    verified: revocations.verified.map(certificateFromBase64),
    loose: revocations.loose.map((text) => readSignature(Buffer.from(text, 'base64'))).filter(isPresent),
    keys: revocations.keys.map((text) => certificateFromBase64(text).key),
  };
  const sendersBinding = sender && offer.loose.length > 0 ? readBinding(state, sender) : undefined;
  const candidates = unique([
    ...[...offer.verified.map(({ key }) => key), ...offer.keys].map(({ fingerprint }) => fingerprint),
    ...offer.loose
      .flatMap(issuersOf)
      .flatMap((issuer) => ownersOf(state, issuer).map(({ fingerprint }) => fingerprint)),
    ...(sendersBinding ? fingerprintsOf(sendersBinding) : []),
  ]);
  const revoked: Revoked[] = [];
  for (const fingerprint of candidates) revoked.push(...(await revokeOne(state, fingerprint, offer)));
  return revoked;
}
