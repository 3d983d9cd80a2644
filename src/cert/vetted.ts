// A certificate whose every signature has been checked, and the ways back from it to packets.
import type { PublicKey } from '../pgp/key.ts';
import { Tag } from '../pgp/packets.ts';
import type { Signature } from '../pgp/signature.ts';
import { encodeCertificate, type Certificate } from './certificate.ts';

/** The primary key's statements about itself or one component. Each list runs from the newest to the oldest. */
export interface Statements {
  bindings: Signature[];
  revocations: Signature[];
  /** Revocations in the name of a designated revoker. They need that key to be checked, so they are only passed on. */
  delegated: Signature[];
}

export interface Identity extends Statements {
  userId: Buffer;
  approvals: Signature[];
  /** The third-party certifications that `approvals` approve. */
  certifications: Signature[];
}

export interface Subkey extends Statements {
  key: PublicKey;
}

export interface Vetted extends Statements {
  key: PublicKey;
  identities: Identity[];
  subkeys: Subkey[];
}

export const revocationsOf = ({ revocations, delegated }: Statements): Signature[] => [...revocations, ...delegated];

const bodies = (...lists: Signature[][]): Buffer[] => lists.flat().map(({ body }) => body);

export const toCertificate = (vetted: Vetted): Certificate => ({
  key: vetted.key,
  signatures: bodies(revocationsOf(vetted), vetted.bindings),
  components: [
    ...vetted.identities.map((identity) => ({
      packet: { tag: Tag.userId, body: identity.userId },
      signatures: bodies(revocationsOf(identity), identity.bindings, identity.approvals, identity.certifications),
    })),
    ...vetted.subkeys.map((subkey) => ({
      packet: { tag: Tag.publicSubkey, body: subkey.key.body },
      signatures: bodies(subkey.bindings, revocationsOf(subkey)),
    })),
  ],
});

export const encodeVetted = (vetted: Vetted): Buffer => encodeCertificate(toCertificate(vetted));

/** Applies one change to the statements about the primary key and about every component. */
export const mapStatements = (vetted: Vetted, change: (statements: Statements) => Partial<Statements>): Vetted => ({
  ...vetted,
  ...change(vetted),
  identities: vetted.identities.map((identity) => ({ ...identity, ...change(identity) })),
  subkeys: vetted.subkeys.map((subkey) => ({ ...subkey, ...change(subkey) })),
});

export const withoutCertifications = (vetted: Vetted): Vetted => ({
  ...vetted,
  identities: vetted.identities.map((identity) => ({ ...identity, approvals: [], certifications: [] })),
});

/** The revocations alone, each with the packet that it revokes; `undefined` if there is none. */
export function onlyRevocations(vetted: Vetted): Vetted | undefined {
  const isRevoked = (statements: Statements): boolean => revocationsOf(statements).length > 0;
  const bare = mapStatements(withoutCertifications(vetted), () => ({ bindings: [] }));
  const [identities, subkeys] = [bare.identities.filter(isRevoked), bare.subkeys.filter(isRevoked)];
  return isRevoked(bare) || identities.length + subkeys.length > 0 ? { ...bare, identities, subkeys } : undefined;
}
