// Makes an event of a concern, by finding out all that the state machine will want to know and cannot look up itself.
// It judges nothing: a fact that is bad for the mail is passed on like any other.
import { randomBytes } from 'node:crypto';
import z32 from 'z32';
import { mailboxOf, type Address } from '../../base/address.ts';
import { causeOf, type Cause } from '../../base/failure.ts';
import { encodeCertificate, keysIn, type Certificate } from '../../cert/certificate.ts';
import { withinLimit } from '../../cert/fit.ts';
import { certificateFromBase64 } from '../../cert/keyring.ts';
import { isSignedBy, judge, recipientOf } from '../../cert/validity.ts';
import type { Vetted } from '../../cert/vetted.ts';
import { policyFor } from '../../config/domains.ts';
import { hasRoomFor, type Material } from '../../directory/apply.ts';
import { certificateIfAny, preview, storedFor } from '../../directory/derive.ts';
import type { Asking, Candidate, Mail, MailEvent, Signing } from '../../lifecycle/events.ts';
import { everyKeyOf, type AddressState } from '../../lifecycle/state.ts';
import { publicValueOf, type Fingerprint } from '../../pgp/key.ts';
import { Tag } from '../../pgp/packets.ts';
import { SignatureType, typeOf } from '../../pgp/signature.ts';
import { footprintOf, readPendingKey } from '../../state/pending.ts';
import { isSpent } from '../../state/spent.ts';
import type { Transaction } from '../../state/store.ts';
import type { Response } from '../messages.ts';
import type { Concern } from './concerns.ts';

export interface Facts {
  event: MailEvent;
  material?: Material;
}

type ConcernOf<Kind> = Extract<Concern, { kind: Kind }>;

/** 160 random bits as 32 letters and digits. */
const newNonce = (): string => z32.encode(randomBytes(20));

const isUsable = (tx: Transaction, key: Vetted): boolean => judge(key, tx.now).status === 'usable';

function askingFor(tx: Transaction, address: Address, served: Vetted, keySize: number): Asking {
  const { recipient } = judge(served, tx.now);
  const [identity] = served.identities;
  const size = footprintOf(keySize);
  const reach = {
    mailbox: identity ? mailboxOf(identity.userId) : address,
    recipient: recipient && { ...recipient, key: recipient.key.body.toString('base64') },
  };
  return { nonce: newNonce(), size, hasRoom: hasRoomFor(tx, size), reach };
}

export function faultOfKey(tx: Transaction, served: Vetted): Cause | undefined {
  try {
    recipientOf(withinLimit(served, tx.config.limits.published_size), tx.now);
    return undefined;
  } catch (error) {
    return causeOf(error);
  }
}

/** To fit its file, a revoked key loses all its subkeys, and another its live ones before those that are revoked. */
function mayBeTrimmed({ components }: Certificate): boolean {
  const subkeys = components.filter(({ packet }) => packet.tag === Tag.publicSubkey);
  const isRevocation = (body: Buffer): boolean => typeOf(body) === SignatureType.subkeyRevocation;
  return subkeys.length === 0 || subkeys.some(({ signatures }) => signatures.some(isRevocation));
}

/** What the current key has already is confirmed as its own, so only what an update adds to it can be borrowed. */
function sharesKeyMaterial(tx: Transaction, state: AddressState, served: Vetted): boolean {
  const valuesIn = (fingerprint: Fingerprint): string[] => {
    const certificate = certificateIfAny(tx, state.address, fingerprint);
    // A served copy may stand in for a damaged one. If it could lack a subkey, this throws, and the mail waits.
    if (certificate && mayBeTrimmed(certificate)) tx.certd.read(tx.batch, fingerprint);
    return certificate ? keysIn(certificate).map(publicValueOf) : [];
  };
  const { fingerprint } = served.key;
  const others = everyKeyOf(state).filter((each) => each !== fingerprint);
  if (others.length === 0) return false;
  const confirmed = state.current === fingerprint ? valuesIn(fingerprint) : [];
  const added = [served, ...served.subkeys]
    .map(({ key }) => publicValueOf(key))
    .filter((each) => !confirmed.includes(each));
  return added.length > 0 && others.flatMap(valuesIn).some((value) => added.includes(value));
}

/** Other keys are read only where the answer matters, so that damage to one of them stops nothing else. */
function candidateOf(tx: Transaction, state: AddressState, served: Vetted, couldPublishUnsigned: boolean): Candidate {
  return {
    fingerprint: served.key.fingerprint,
    fault: faultOfKey(tx, served),
    sharesKeyMaterial: couldPublishUnsigned && sharesKeyMaterial(tx, state, served),
  };
}

const materialOf = async (tx: Transaction, address: Address, key: Certificate): Promise<Material> => ({
  key,
  served: await preview(tx, address, key),
});

async function signingOf({ signed }: Response, key: Vetted, now: number): Promise<Signing> {
  if (!signed) return 'unsigned';
  const bytes = (base64: string): Buffer => Buffer.from(base64, 'base64');
  const document = {
    data: bytes(signed.data),
    metadata: bytes(signed.metadata),
    signatures: signed.signatures.map(bytes),
  };
  return (await isSignedBy(key, document, now)) ? 'by-the-key' : 'otherwise';
}

/** The store may have a newer self-signature, so a stale one counts only if the merged key has expired too. */
export const faultOfSubmission = (
  { staleUserId }: ConcernOf<'submission'>['submission'],
  fault: Cause | undefined,
): Cause | undefined => (fault?.code === 'key-expired' ? (staleUserId ?? fault) : fault);

async function ofSubmission(
  tx: Transaction,
  { record, submission }: ConcernOf<'submission'>,
  mail: Mail,
): Promise<Facts> {
  const { address, form } = submission;
  const { origin } = mail;
  const material = await materialOf(tx, address, certificateFromBase64(submission.certificate));
  const key = candidateOf(tx, record.state, material.served, origin.isAuthenticated);
  const event = {
    kind: 'submission',
    mail,
    key: { ...key, fault: faultOfSubmission(submission, key.fault) },
    form,
    asking: askingFor(tx, address, material.served, encodeCertificate(material.key).length),
    allowsAuthSubmit: policyFor(tx.config, address).auth_submit,
    isSpent: origin.isAuthenticated && [origin.contentDigest, origin.digest].some((each) => isSpent(tx, address, each)),
  } as const;
  return { event, material };
}

async function ofResponse(
  tx: Transaction,
  { record, request, response }: ConcernOf<'response'>,
  mail: Mail,
): Promise<Facts> {
  const { fingerprint } = request;
  const about = async (key: Candidate, served: Vetted): Promise<MailEvent> => ({
    kind: 'response',
    mail,
    request,
    form: response.form,
    signing: await signingOf(response, served, tx.now),
    key,
    isKeyUsable: isUsable(tx, served),
  });
  if (request.purpose === 'withdraw') {
    const served = await storedFor(tx, record.state.address, fingerprint);
    return { event: await about({ fingerprint, fault: undefined, sharesKeyMaterial: false }, served) };
  }
  const material = await materialOf(tx, record.state.address, readPendingKey(tx, request));
  const key = candidateOf(tx, record.state, material.served, !response.signed);
  return { event: await about(key, material.served), material };
}

export async function eventFor(tx: Transaction, concern: Concern, mail: Mail): Promise<Facts> {
  const { address, current } = concern.record.state;
  switch (concern.kind) {
    case 'submission':
      return ofSubmission(tx, concern, mail);
    case 'response':
      return ofResponse(tx, concern, mail);
    case 'withdrawal': {
      const asking = current ? askingFor(tx, address, await storedFor(tx, address, current), 0) : undefined;
      return { event: { kind: 'withdrawal', mail, asking } };
    }
    case 'repeat': {
      const isKeyUsable = current !== null && isUsable(tx, await storedFor(tx, address, current));
      return { event: { kind: 'repeat', mail, isKeyUsable } };
    }
    case 'refusal':
      return { event: { kind: 'refusal', mail, cause: concern.cause, isMeant: concern.isMeant } };
    case 'report':
      return { event: { kind: 'report', mail } };
  }
}
