// The model's keys, and everything that their holders and others can sign.
import type { Packet } from '../../src/pgp/packets.ts';
import { uint } from '../../src/pgp/packets.ts';
import { CREATED, DAY, Key, NOW, Owner, damaged, sub } from '../keys.ts';
import { SUBMISSION } from '../mails.ts';

/** Ada's domain allows auth-submit. Bob's does not, and can be taken out. */
export const [ADA, BOB] = ['ada@example.org', 'bob@example.net'];

export const LIMITS = { mailsPerHour: 2, fileSize: 1700 };

/** The times that the clock jumps to, in seconds from the start. */
export const MOMENTS = [0, 1800, 2 * 3600, 4 * DAY, 400 * DAY, -2 * 3600];

export interface Revocation {
  name: string;
  of: Holder;
  packet: Packet;
  part: 'key' | 'subkey';
  isValid: boolean;
  /** When it comes into force. */
  from: number;
  /** Whether every client honours it. */
  isPlain: boolean;
  isByRevoker: boolean;
}

export const REVOKER = new Owner('ca@example.com');

interface Traits {
  addresses?: string[];
  expires?: number;
  /** Another's encryption subkey, in place of its own. */
  borrowed?: { packet: Packet; from: Holder };
}

export class Holder {
  readonly name: string;
  readonly owner: Owner;
  readonly addresses: string[];
  readonly expires: number;
  readonly lender: Holder | undefined;
  readonly subkey: Packet;
  /** A second subkey, which can be revoked without making the key useless. */
  readonly spare = new Key('encryption', CREATED - 1);
  readonly revocations: Revocation[];
  readonly #parts: Map<string, Packet[]>;
  readonly #designation: Packet;

  constructor(name: string, { addresses = [ADA], expires = Infinity, borrowed }: Traits = {}) {
    const selfSigning = { hashed: Number.isFinite(expires) ? [sub.keyExpires(expires)] : [] };
    const owner = new Owner(addresses[0], addresses[0], selfSigning);
    Object.assign(this, { name, owner, addresses, expires, lender: borrowed?.from });
    this.subkey = borrowed?.packet ?? owner.subkey;
    this.#designation = owner.direct({ hashed: [sub.revoker(REVOKER.primary)] });
    const subkeys = [this.spare, owner.bind(this.spare), this.subkey, owner.bind(this.subkey as Key)];
    this.#parts = new Map(addresses.map((address) => [address, [...owner.alias(address, selfSigning), ...subkeys]]));
    this.revocations = this.#makeRevocations();
  }

  get fingerprint() {
    return this.owner.fingerprint;
  }

  /** The certificate for one address, with some more signatures after its primary key. */
  packets(address: string, ...more: Packet[]) {
    return [this.owner.primary, ...more, this.#designation, ...this.#parts.get(address)!];
  }

  revocation(name: string) {
    return this.revocations.find((each) => each.name === name)!;
  }

  #makeRevocations(): Revocation[] {
    const { owner, spare } = this;
    const long = (size: number) => ({ hashed: [sub.reason(2, 'x'.repeat(size))] });
    const byRevoker = (at: number, more = {}) => REVOKER.primary.sign(0x20, [owner.primary], { at, ...more });
    const kinds: Record<string, [Packet, Partial<Revocation>?]> = {
      hard: [owner.revoke()],
      'by key ID': [owner.revoke({ issuer: 'key-id' })],
      long: [owner.revoke(long(900))],
      'with a critical notation': [owner.revoke({ hashed: [sub.notation('x', true)] }), { isPlain: false }],
      'dated ahead': [owner.revoke({ at: NOW + 100 * DAY, hashed: [sub.reason(1)] }), { from: NOW + 100 * DAY }],
      'of a subkey': [owner.revoke({}, spare), { part: 'subkey' }],
      'of a subkey, long': [owner.revoke(long(1100), spare), { part: 'subkey' }],
      'by its revoker': [byRevoker(NOW - DAY), { isPlain: false, isByRevoker: true }],
      forged: [damaged(owner.revoke({ at: NOW - 2 * DAY })), { isValid: false }],
      "forged in its revoker's name": [damaged(byRevoker(NOW + DAY, long(500))), { isValid: false, isByRevoker: true }],
    };
    const usual = { of: this, part: 'key', isValid: true, from: 0, isPlain: true, isByRevoker: false } as const;
    return Object.entries(kinds).map(([name, [packet, traits]]) => ({ name, packet, ...usual, ...traits }));
  }

  toString() {
    return this.name;
  }
}

const first = new Holder('first');

/** The same secret under another date, and so under another fingerprint. */
const redated = ({ tag, body }: Packet) => ({
  tag,
  body: Buffer.concat([body.subarray(0, 1), uint(CREATED + 1, 4), body.subarray(5)]),
});

/** The keys of people who have, or have had, the mailbox. */
export const OWNERS = [
  first,
  new Holder('second'),
  new Holder('shared', { addresses: [ADA, BOB] }),
  new Holder('expiring', { expires: NOW + DAY }),
];

/** The first owner can read a request for this key, but did not make it. */
export const BORROWER = new Holder('borrower', { borrowed: { packet: redated(first.subkey), from: first } });

/** Its holder never sees the mailbox. */
export const STRANGER = new Holder('stranger');

export const HOLDERS = [...OWNERS, BORROWER, STRANGER];

/** In the order of their use. The first expires within the model's time. */
export const SUBMISSION_KEYS = [NOW + 300 * DAY, Infinity, Infinity].map(
  (expires, index) => new Holder(`submission key ${index}`, { addresses: [SUBMISSION], expires }),
);

export const shareSubkey = (a: Holder, b: Holder) => a.lender === b || b.lender === a;

export const holderOf = (fingerprint: string) =>
  [...HOLDERS, ...SUBMISSION_KEYS].find((each) => each.fingerprint === fingerprint)!;
