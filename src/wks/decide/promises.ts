// The requests that visitors were promised, whether or not there was an account to send them to. They are only in
// memory: after a restart their keys are just "unpublished" again.
import type { Address } from '../../base/address.ts';
import { isPresent, unique } from '../../base/lists.ts';
import type { RevocationClaims } from '../../cert/revocations.ts';
import type { AddressState } from '../../lifecycle/state.ts';
import { keyIdOf, type Fingerprint } from '../../pgp/key.ts';
import { issuersOf, readSignature } from '../../pgp/signature.ts';
import { readAddress } from '../../state/addresses.ts';
import type { Transaction } from '../../state/store.ts';

const MOST_PROMISES = 20_000;

/** Each address's record is read, so a stranger must not name many. */
const MOST_ADDRESSES = 32;

export class Promises {
  readonly #made = new Map<string, { address: Address; keyId: string; until: number; changed: number }>();

  make(tx: Transaction, address: Address, fingerprint: Fingerprint): void {
    const { changed } = readAddress(tx, address).state;
    const [oldest] = this.#made.keys();
    if (oldest && this.#made.size === MOST_PROMISES) this.#made.delete(oldest);
    const until = tx.now + tx.config.request_lifetime;
    this.#made.set(`${address} ${fingerprint}`, { address, keyId: keyIdOf(fingerprint), until, changed });
  }

  end(address: Address, fingerprint: Fingerprint): void {
    this.#made.delete(`${address} ${fingerprint}`);
  }

  has({ address, changed }: AddressState, fingerprint: Fingerprint, now: number): boolean {
    const made = this.#made.get(`${address} ${fingerprint}`);
    return made !== undefined && now < made.until && made.changed === changed;
  }

  /** Where the keys that are said to be revoked may be waiting. A bare revocation names no address. */
  addressesFor(claims: RevocationClaims | undefined): Address[] {
    if (!claims) return [];
    const signatures = claims.signatures.map((text) => readSignature(Buffer.from(text, 'base64'))).filter(isPresent);
    const keyIds = new Set(signatures.flatMap(issuersOf).map(keyIdOf));
    const made = [...this.#made.values()].filter(({ keyId }) => keyIds.has(keyId));
    return unique(made.map(({ address }) => address)).slice(0, MOST_ADDRESSES);
  }
}
