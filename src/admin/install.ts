// Publishes keys and revocations on the operator's word, through the same filter as a submission.
import type { Address } from '../base/address.ts';
import { Refusal, causeOf, type Cause } from '../base/failure.ts';
import { groupBy, mapAhead } from '../base/lists.ts';
import { merge, type Certificate } from '../cert/certificate.ts';
import { isFor, withoutSuperseded } from '../cert/filter.ts';
import type { Keyring } from '../cert/keyring.ts';
import { revocationsIn } from '../cert/revocations.ts';
import { claimedAddresses, select } from '../cert/selection.ts';
import { vet } from '../cert/vet.ts';
import { toCertificate } from '../cert/vetted.ts';
import { isOwnerAddress, ownerPolicy } from '../config/domains.ts';
import { publish } from '../directory/publish.ts';
import { revoke, type Revoked } from '../directory/revoke.ts';
import type { Fingerprint } from '../pgp/key.ts';
import { readBinding } from '../state/bindings.ts';
import { record } from '../state/history.ts';
import { BULK_WIDTH, type Store } from '../state/store.ts';

export interface Installed {
  address: Address;
  fingerprint: Fingerprint;
  /** "kept" where an import found that the address has a key of its own by now. */
  action: 'installed' | 'kept';
  replaced: Fingerprint | null;
}

/** What became of one key or request. */
export type Imported = { source: string; address?: Address; fingerprint?: Fingerprint } & (
  { action: 'installed' | 'pending' } | { action: 'skipped'; detail: string } | ({ action: 'refused' } & Cause)
);

export interface InstallRules {
  /** For the history. */
  source: string;
  /** The file was served, so its first live key is the current one; and what wksd has for the address is newer. */
  isImport?: boolean;
}

/**
 * An update may lean on what is stored: a certification whose approval came earlier, or a subkey without the User ID.
 */
async function withStored(store: Store, address: Address, certificate: Certificate): Promise<Certificate> {
  const { certd, batch } = store.view();
  const stored = certificate.key.signs ? certd.read(batch, certificate.key.fingerprint) : undefined;
  const isBound = stored && readBinding(store.view(), address)?.current === certificate.key.fingerprint;
  return isBound
    ? merge(certificate, toCertificate(withoutSuperseded(await vet(stored, { wants: isFor(address) }))))
    : certificate;
}

/** Throws a Refusal with the cause if nothing among `certificates` can be published for the address. */
export async function install(
  store: Store,
  certificates: readonly Certificate[],
  address: Address,
  rules: InstallRules,
): Promise<Installed> {
  const { config } = store;
  const audience = { address, mailboxOnly: ownerPolicy(config, address).mailbox_only };
  const candidates = await Promise.all(certificates.map((certificate) => withStored(store, address, certificate)));
  const selection = await select(candidates, {
    audience,
    limits: config.limits,
    now: store.clock(),
    firstWins: rules.isImport === true,
  });
  const publication = {
    address,
    target: toCertificate(selection.target),
    revoked: selection.revoked.map(toCertificate),
  };
  const { fingerprint } = selection.target.key;
  return store.transact(async (state): Promise<Installed> => {
    const before = readBinding(state, address);
    if (rules.isImport && before && before.current !== fingerprint) {
      return { address, fingerprint, action: 'kept', replaced: null };
    }
    const replaced = await publish(state, publication);
    record(state, address, { code: 'installed', fingerprint, replaced, detail: rules.source });
    return { address, fingerprint, action: 'installed', replaced: replaced ?? null };
  });
}

/** Publishes each key of a keyring for every served address that it has. */
export async function* installKeyring(
  store: Store,
  { certificates, unreadable }: Keyring,
  source: string,
): AsyncGenerator<Imported> {
  const { config } = store;
  const claims: { address: Address; certificate: Certificate }[] = [];
  for (const cause of unreadable) yield { source, action: 'refused', ...cause };
  for (const certificate of certificates) {
    const addresses = claimedAddresses(certificate).filter((each) => isOwnerAddress(config, each));
    for (const address of addresses) claims.push({ address, certificate });
    if (addresses.length === 0) {
      yield {
        source: certificate.key.fingerprint,
        action: 'skipped',
        detail: "it has no user's address at a served domain",
      };
    }
  }
  if (claims.length === 0) throw new Refusal('no-address', 'no key in the file has a User ID at a served domain');
  yield* mapAhead(
    groupBy(claims, ({ address }) => address),
    BULK_WIDTH,
    ([address, group]) =>
      install(
        store,
        group.map(({ certificate }) => certificate),
        address,
        { source: 'keys install' },
      ).then(
        ({ fingerprint }): Imported => ({ source, address, fingerprint, action: 'installed' }),
        (error: unknown): Imported => ({ source, address, action: 'refused', ...causeOf(error) }),
      ),
  );
}

/** Publishes whatever valid revocations of confirmed keys the keyring holds. */
export async function installRevocations(store: Store, keyring: Keyring, owner?: Address): Promise<Revoked[]> {
  const revocations = await revocationsIn(keyring, store.config.limits);
  if (!revocations) return [];
  return store.transact(async (state) => {
    const revoked = await revoke(state, revocations, owner ? [owner] : []);
    for (const { binding, fingerprint } of revoked.filter(({ isNew }) => isNew)) {
      record(state, binding.address, { code: 'revoked', fingerprint, detail: 'by the operator' });
    }
    return revoked;
  });
}

export const unknownRevocation = (): Refusal =>
  new Refusal('unknown-revocation', 'the file holds no valid revocation of a key that is or was published here');
