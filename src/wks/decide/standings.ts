// How an uploaded key stands with each of its addresses. Whoever asks is told, so nothing here looks at accounts, nor
// at the requests and mail counts that only an account has.
import { certificateFromBase64 } from '../../cert/keyring.ts';
import { encodeVetted, mapStatements, type Vetted } from '../../cert/vetted.ts';
import { isInDnsAlone, isPublished, preview, storedFor } from '../../directory/derive.ts';
import type { AddressState } from '../../lifecycle/state.ts';
import { readAddress } from '../../state/addresses.ts';
import type { Transaction } from '../../state/store.ts';
import type { Submission } from '../messages.ts';
import type { Standing } from '../visits.ts';
import { faultOfKey, faultOfSubmission } from './facts.ts';
import type { Promises } from './promises.ts';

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
  // A revoker's key is also kept for a pending key, and so could show that there is an account.
  const isStored = tx.certd.read(tx.batch, fingerprint) !== undefined;
  const judged = isStored ? merged : mapStatements(merged, () => ({ delegated: [] }));
  const cause = faultOfSubmission(submission, faultOfKey(tx, judged));
  if (cause?.code === 'key-revoked') return { address, fingerprint, status: 'revoked', cause };
  if (await changesNothing(tx, state, merged)) return { address, fingerprint, status: 'published' };
  if (cause) return { address, fingerprint, status: 'refused', cause };
  const status = promises.has(state, fingerprint, tx.now) ? 'pending' : 'unpublished';
  const replaced = isInDnsAlone(tx.config, address) || state.current === fingerprint ? null : state.current;
  return { address, fingerprint, status, replaces: replaced ?? undefined };
}
