// The public part of the trust root, stored under its fingerprint like any certificate. Sequoia builds its web of trust
// from those entries alone, and without this one finds no root there. wksd itself never relies on it.
import { SetupError, orFault } from '../base/failure.ts';
import { signaturesOf, type Certificate } from '../cert/certificate.ts';
import type { Batch } from '../files/batch.ts';
import type { Fingerprint, PublicKey } from '../pgp/key.ts';
import { isExportable, namesIssuer, readSignature } from '../pgp/signature.ts';
import { TRUST_ROOT, type CertD } from './certd.ts';

/** With no exportable self-signature, a certificate is left out of every export. */
function staysLocal(certificate: Certificate): boolean {
  return !signaturesOf(certificate)
    .map(readSignature)
    .some((each) => each && namesIssuer(each, certificate.key.fingerprint) && isExportable(each));
}

/** Another program may have made somebody's own key the root. That key's entry is an ordinary one. */
export const isCopyOfRoot = (certificate: Certificate, root: PublicKey): boolean =>
  certificate.key.fingerprint === root.fingerprint && staysLocal(certificate);

export class RootCopy {
  readonly fingerprint: Fingerprint;
  readonly #certd: CertD;
  readonly #root: Certificate;
  /** The entry as it was last left. Every publication comes by here, and comparing bytes spares it the parsing. */
  #settled: Buffer | undefined;

  private constructor(certd: CertD, root: Certificate) {
    this.fingerprint = root.key.fingerprint;
    this.#certd = certd;
    this.#root = root;
  }

  /** `undefined` if there is no root, or another program's root whose copy would be exported. Throws if it is damaged. */
  static of(certd: CertD, batch: Batch): RootCopy | undefined {
    const root = certd.read(batch, TRUST_ROOT);
    return root && staysLocal(root) ? new RootCopy(certd, root) : undefined;
  }

  /** Returns whether it had to be written. A damaged entry is left for `verify` to name, as any in a shared store is. */
  ensure(batch: Batch): boolean {
    const file = this.#certd.pathOf(this.fingerprint);
    if (this.#settled && batch.read(file)?.equals(this.#settled)) return false;
    const isWritten = orFault(() => this.#certd.add(batch, this.#root));
    this.#settled = batch.read(file);
    return !(isWritten instanceof SetupError) && isWritten;
  }
}
