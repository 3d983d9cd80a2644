// How an uploaded key stands with each of its addresses. Whoever asks is told, so nothing here looks at accounts, nor
// at the requests and mail counts that only an account has.
import type { Address } from '../../base/address.ts';
import { certificateFromBase64 } from '../../cert/keyring.ts';
import { encodeVetted, type Vetted } from '../../cert/vetted.ts';
import { isPublished, preview, storedFor } from '../../directory/derive.ts';
import type { AddressState } from '../../lifecycle/state.ts';
import type { Fingerprint } from '../../pgp/key.ts';
import { readAddress } from '../../state/addresses.ts';
import type { Transaction } from '../../state/store.ts';
import type { Submission } from '../messages.ts';
import type { Standing } from '../visits.ts';
import { faultOfKey, faultOfSubmission } from './facts.ts';

const MOST_PROMISES = 20_000;

/** The requests that visitors were promised, sent or not. After a restart their keys are just "unpublished" again. */
export class Promises {
  readonly #made = new Map<string, { until: number; changed: number }>();

  make(tx: Transaction, address: Address, fingerprint: Fingerprint): void {
    const { changed } = readAddress(tx, address).state;
    const [oldest] = this.#made.keys();
    if (oldest && this.#made.size === MOST_PROMISES) this.#made.delete(oldest);
    this.#made.set(`${address} ${fingerprint}`, { until: tx.now + tx.config.request_lifetime, changed });
  }

  end(address: Address, fingerprint: Fingerprint): void {
    this.#made.delete(`${address} ${fingerprint}`);
  }

  has({ address, changed }: AddressState, fingerprint: Fingerprint, now: number): boolean {
    const made = this.#made.get(`${address} ${fingerprint}`);
    return made !== undefined && now < made.until && made.changed === changed;
  }
}

async function changesNothing(tx: Transaction, state: AddressState, merged: Vetted): Promise<boolean> {
  const { fingerprint } = merged.key;
  if (state.current !== fingerprint || !(await isPublished(tx, state))) return false;
  return encodeVetted(merged).equals(encodeVetted(await storedFor(tx, state.address, fingerprint, true)));
}

export async function standingOf(tx: Transaction, submission: Submission, promises: Promises): Promise<Standing> {
  const { address } = submission;
  if ('refusal' in submission) return { address, fingerprint: undefined, status: 'refused', cause: submission.refusal };
  const { fingerprint } = submission;
  const { state } = readAddress(tx, address);
  const merged = await preview(tx, address, certificateFromBase64(submission.certificate));
  const cause = faultOfSubmission(submission, faultOfKey(tx, merged));
  if (cause?.code === 'key-revoked') return { address, fingerprint, status: 'revoked', cause };
  if (await changesNothing(tx, state, merged)) return { address, fingerprint, status: 'published' };
  if (cause) return { address, fingerprint, status: 'refused', cause };
  const status = promises.has(state, fingerprint, tx.now) ? 'pending' : 'unpublished';
  return { address, fingerprint, status, replaces: (state.current !== fingerprint && state.current) || undefined };
}
