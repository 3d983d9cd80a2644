// Turns a stranger's certificate into a Vetted one: what the primary key really said, and what it approved. It does
// not look at the clock, so the same packets give the same result in any order and at any time.
import { Refusal } from '../base/failure.ts';
import { isPresent } from '../base/lists.ts';
import { readKey, type PublicKey } from '../pgp/key.ts';
import { Tag, type Packet } from '../pgp/packets.ts';
import {
  SignatureType as Type,
  isCertification,
  isRevocation,
  namesIssuer,
  newestFirst,
  readSignature,
  typeOf,
  type Signature,
} from '../pgp/signature.ts';
import { approvedAmong, newestApprovals } from './approvals.ts';
import {
  merge,
  packetId,
  signaturesOf,
  type Certificate,
  type CertificateLimits,
  type Component,
} from './certificate.ts';
import { designatedIn, revocationsByRevokers, type Revoker, type RevokerKeys } from './revokers.ts';
import { mayBeIssuedBy, unsupported } from './rules.ts';
import { UNVERIFIED, holds, validAmong, type Subject } from './self-signatures.ts';
import { revocationsOf, type Identity, type Statements, type Subkey, type Verified, type Vetted } from './vetted.ts';

/** Something that is left out: a component, or `count` signatures of one type on it or on the primary key. */
export interface Dropped {
  component: Packet | undefined;
  signatureType?: number;
  count?: number;
  reason: string;
}

export interface VetOptions {
  /** The User IDs to keep. The others cost no verification. */
  wants: (userId: Buffer) => boolean;
  /** A copy that came out of `vet`. Its signatures are not verified again. */
  trusted?: Certificate | undefined;
  revokerKeys?: RevokerKeys | undefined;
  onDrop?: (dropped: Dropped) => void;
}

/** The primary key or one component, with its signatures sorted by who claims them. */
interface Place extends Subject {
  /** In the primary key's name. Those that hold become `own`. */
  claimed: Signature[];
  own: Verified[];
  foreign: Buffer[];
}

/** Signatures that are tried against every component. */
const MOST_STRAYS = 64;

const MISPLACED = 'its category does not belong here';

export function belongsOn(component: Packet | undefined, type: number): boolean {
  if (!component) return [Type.direct, Type.keyRevocation, Type.certificationRevocation].some((each) => each === type);
  if (component.tag === Tag.publicSubkey) return type === Type.subkeyBinding || type === Type.subkeyRevocation;
  return isCertification(type) || type === Type.approval || type === Type.certificationRevocation;
}

/** How many verifications a certificate asks for. */
export const ownSignatureCount = (certificate: Certificate): number =>
  signaturesOf(certificate).filter((body) => {
    const signature = readSignature(body);
    return signature && mayBeIssuedBy(signature, certificate.key);
  }).length;

/** Refuses a certificate that is over a limit, before anything in it is verified. */
export function checkLimits(certificate: Certificate, limits: CertificateLimits): void {
  const check = (count: number, limit: number, what: string): void => {
    if (count > limit) throw new Refusal('key-too-large', `the key has more than ${limit} ${what}`);
  };
  const countOf = (tag: number): number => certificate.components.filter(({ packet }) => packet.tag === tag).length;
  check(countOf(Tag.userId), limits.user_ids, 'User IDs');
  check(countOf(Tag.publicSubkey), limits.subkeys, 'subkeys');
  check(ownSignatureCount(certificate), limits.self_signatures, 'signatures of its own');
}

function readSubkey(packet: Packet, primary: PublicKey): PublicKey | string {
  try {
    const subkey = readKey(packet);
    return (subkey.version === 6) === (primary.version === 6) ? subkey : 'its version does not fit the primary key';
  } catch {
    return 'it cannot be read';
  }
}

/** What a component is as the subject of signatures, or why it is left out. */
function admit(packet: Packet, primary: PublicKey, wants: VetOptions['wants']): Partial<Subject> | string {
  if (packet.tag === Tag.userId) return wants(packet.body) ? { component: packet } : 'it is not for this address';
  if (packet.tag !== Tag.publicSubkey) return 'only User IDs and subkeys are published';
  const subkey = readSubkey(packet, primary);
  return typeof subkey === 'string' ? subkey : { component: packet, subkey };
}

class Vetting {
  readonly #primary: PublicKey;
  readonly #options: VetOptions;
  readonly #trusted: Map<string, Set<string>>;
  /** Own signatures that did not hold where they stood, each with what to report if it holds nowhere. */
  readonly #strays: { signature: Signature; report?: () => void }[] = [];

  constructor(primary: PublicKey, options: VetOptions) {
    this.#primary = primary;
    this.#options = options;
    const setOf = (bodies: Buffer[] = []): Set<string> => new Set(bodies.map((body) => body.toString('latin1')));
    const components = options.trusted?.components ?? [];
    this.#trusted = new Map(components.map(({ packet, signatures }) => [packetId(packet), setOf(signatures)]));
    this.#trusted.set('', setOf(options.trusted?.signatures));
  }

  async run(certificate: Certificate): Promise<Vetted> {
    const top = this.#place({}, certificate.signatures);
    const places = certificate.components.flatMap((component) => this.#admit(component));
    await Promise.all([top, ...places].map((place) => this.#verify(place)));
    await this.#homeStrays([top, ...places]);

    const revokers = designatedIn(top.own.filter(({ type }) => type === Type.direct)).map((fingerprint) => ({
      fingerprint,
      key: this.#options.revokerKeys?.(fingerprint),
    }));
    const identities: Identity[] = [];
    const subkeys: Subkey[] = [];
    for (const place of places) {
      const statements = await this.#statements(place, revokers);
      const { component, subkey } = place;
      // A revocation is kept without a binding, or an older copy of the certificate could outlive it.
      if (statements.bindings.length + revocationsOf(statements).length === 0) {
        this.#options.onDrop?.({ component, reason: 'no valid self-signature binds it' });
      } else if (subkey) subkeys.push({ key: subkey, ...statements });
      else if (component) identities.push({ userId: component.body, ...statements, ...this.#approved(place) });
    }
    subkeys.sort((a, b) => a.key.created - b.key.created);
    return { key: this.#primary, ...(await this.#statements(top, revokers)), identities, subkeys };
  }

  #drop({ component }: Partial<Subject>, signatureType: number, reason: string, count = 1): void {
    if (count > 0) this.#options.onDrop?.({ component, signatureType, reason, count });
  }

  #stray(place: Place, signature: Signature, reason: string): void {
    const report = (): void => {
      this.#drop(place, signature.type, reason);
    };
    this.#strays.push({ signature, report });
  }

  #admit({ packet, signatures }: Component): Place[] {
    const subject = admit(packet, this.#primary, this.#options.wants);
    if (typeof subject !== 'string') return [this.#place(subject, signatures)];
    this.#options.onDrop?.({ component: packet, reason: subject });
    for (const body of signatures) {
      const signature = readSignature(body);
      if (signature && mayBeIssuedBy(signature, this.#primary)) this.#strays.push({ signature });
    }
    return [];
  }

  #place(subject: Partial<Subject>, bodies: readonly Buffer[]): Place {
    const trusted = this.#trusted.get(subject.component ? packetId(subject.component) : '');
    const isTrusted = (body: Buffer): boolean => trusted?.has(body.toString('latin1')) ?? false;
    const place: Place = { ...subject, primary: this.#primary, isTrusted, claimed: [], own: [], foreign: [] };
    for (const body of bodies) {
      const signature = readSignature(body);
      const fits = belongsOn(subject.component, typeOf(body));
      const mayBeOwn = signature && mayBeIssuedBy(signature, this.#primary);
      if (!signature) this.#drop(place, typeOf(body), 'it cannot be read');
      else if (fits && mayBeOwn) place.claimed.push(signature);
      else if (fits) place.foreign.push(body);
      else if (mayBeOwn) this.#stray(place, signature, MISPLACED);
      else this.#drop(place, signature.type, MISPLACED);
    }
    return place;
  }

  async #verify(place: Place): Promise<void> {
    // A trusted copy also holds revocations in a revoker's name, which the primary key has not made.
    const isTrusted = (body: Buffer): boolean => {
      const signature = isRevocation(typeOf(body)) ? readSignature(body) : undefined;
      return place.isTrusted(body) && (!signature || namesIssuer(signature, this.#primary.fingerprint));
    };
    place.own = await validAmong(place.claimed, { ...place, isTrusted }, (signature, reason) => {
      if (reason !== UNVERIFIED) this.#drop(place, signature.type, reason);
      else if (namesIssuer(signature, this.#primary.fingerprint)) this.#stray(place, signature, reason);
      else place.foreign.push(signature.body);
    });
  }

  /** Moves each signature to the component over which it holds. sq, for one, puts approvals at the end of the file. */
  async #homeStrays(places: readonly Place[]): Promise<void> {
    const urgency = ({ type }: Signature): number => (isRevocation(type) ? 2 : Number(type === Type.approval));
    const strays = this.#strays.sort(
      ({ signature: a }, { signature: b }) => urgency(b) - urgency(a) || newestFirst(a, b),
    );
    for (const [index, { signature, report }] of strays.entries()) {
      const candidates =
        index < MOST_STRAYS ? places.filter(({ component }) => belongsOn(component, signature.type)) : [];
      const verdicts = await Promise.all(
        candidates.map((place) => holds({ ...place, isTrusted: () => false }, signature)),
      );
      const home = candidates[verdicts.indexOf(true)];
      if (!home) report?.();
      else {
        const subject = { ...home, isTrusted: (body: Buffer) => body !== signature.body };
        home.own = await validAmong([...home.own, signature], subject, ({ type }, reason) => {
          this.#drop(home, type, reason);
        });
      }
    }
  }

  async #statements(place: Place, revokers: readonly Revoker[]): Promise<Statements> {
    const foreign = place.component?.tag === Tag.userId ? [] : place.foreign.map(readSignature).filter(isPresent);
    const byRevokers = await revocationsByRevokers(foreign, place, revokers, ({ type }, reason) => {
      this.#drop(place, type, reason);
    });
    return {
      bindings: place.own.filter(({ type }) => !isRevocation(type) && type !== Type.approval),
      revocations: place.own.filter(({ type }) => isRevocation(type)),
      ...byRevokers,
    };
  }

  #approved(place: Place): Pick<Identity, 'approvals' | 'certifications'> {
    const all = place.own.filter(({ type }) => type === Type.approval);
    const approvals = newestApprovals(all);
    const candidates = place.foreign.filter((body) => isCertification(typeOf(body)));
    const certifications = approvedAmong(candidates, approvals);
    this.#drop(place, Type.approval, 'a newer approval supersedes it', all.length - approvals.length);
    const unapproved = place.foreign.length - certifications.length;
    this.#drop(place, Type.generic, 'it is by another key, and not approved', unapproved);
    return { approvals, certifications };
  }
}

/** Throws a Refusal if wksd does not verify the primary key's algorithm. A stranger's needs `checkLimits` first. */
export async function vet(certificate: Certificate, options: VetOptions): Promise<Vetted> {
  const { key } = certificate;
  if (!key.signs) throw unsupported('primary key', key);
  return new Vetting(key, options).run(merge(certificate));
}
