// Derives what is served for an address from its binding and the cert-d. Other programs write to the cert-d too, so
// whatever comes from it passes the filter again.
import type { Address } from '../base/address.ts';
import { SetupError } from '../base/failure.ts';
import { merge, type Certificate } from '../cert/certificate.ts';
import { encodeToFit, isFor, withOneUserId } from '../cert/filter.ts';
import { isGivenUp } from '../cert/validity.ts';
import { vet } from '../cert/vet.ts';
import type { Vetted } from '../cert/vetted.ts';
import { isSubmissionAddress, policyFor } from '../config/domains.ts';
import type { Fingerprint } from '../pgp/key.ts';
import { SignatureType, typeOf } from '../pgp/signature.ts';
import type { Binding } from '../state/bindings.ts';
import type { State } from '../state/store.ts';
import { keyFile, treeArea } from '../wkd/tree.ts';

/** A certificate as it is or would be served for an address. The signatures of `trusted` are not verified again. */
async function filtered(state: State, address: Address, whole: Certificate, trusted?: Certificate): Promise<Vetted> {
  const vetted = await vet(whole, { wants: isFor(address), trusted });
  return withOneUserId(vetted, state.now, policyFor(state.config, address).mailbox_only);
}

/** A vetted certificate as it would be served once merged with what the store knows of it. */
export function preview(state: State, address: Address, vetted: Certificate): Promise<Vetted> {
  const stored = state.certd.read(state.batch, vetted.key.fingerprint);
  return filtered(state, address, stored ? merge(stored, vetted) : vetted, vetted);
}

export function storedCertificate(state: State, fingerprint: Fingerprint): Certificate {
  const stored = state.certd.read(state.batch, fingerprint);
  if (stored) return stored;
  throw new SetupError(`${state.certd.pathOf(fingerprint)} is missing: restore it, or install or remove the key`);
}

export const storedFor = (state: State, address: Address, fingerprint: Fingerprint): Promise<Vetted> =>
  filtered(state, address, storedCertificate(state, fingerprint));

/** The current key, then the earlier ones that are revoked. `current` is the first, if the caller has it at hand. */
export async function servedFor(state: State, binding: Binding, current?: Vetted): Promise<Vetted[]> {
  if (!binding.current) return [];
  const served = [current ?? (await storedFor(state, binding.address, binding.current))];
  if (served[0]?.identities.length === 0) {
    throw new SetupError(
      `${binding.current} in the cert-d has lost its User ID for ${binding.address}: install it again`,
    );
  }
  for (const fingerprint of binding.earlier) {
    const stored = state.certd.read(state.batch, fingerprint);
    if (!stored?.signatures.some((body) => typeOf(body) === SignatureType.keyRevocation)) continue;
    const earlier = await filtered(state, binding.address, stored);
    if (isGivenUp(earlier) && earlier.identities.length > 0) served.push(earlier);
  }
  return served;
}

/** Stages the address's file in the tree. Returns whether it was missing, out of date or there without reason. */
export async function refresh(state: State, binding: Binding, current?: Vetted): Promise<boolean> {
  const { config, batch } = state;
  // Clients look for the submission key in the tree even where the users' keys are in the DNS alone.
  const isHidden = policyFor(config, binding.address).dane_only && !isSubmissionAddress(config, binding.address);
  const served = isHidden ? [] : await servedFor(state, binding, current);
  const file = served.length > 0 ? encodeToFit(served, config.limits.published_size) : undefined;
  return batch.ensure(treeArea(config.wkd_dir), keyFile(config.wkd_dir, binding.address), file);
}
