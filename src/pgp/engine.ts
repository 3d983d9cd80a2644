// The one door to OpenPGP.js, which does all the cryptography but that of ed25519.ts. Its high-level calls re-encode
// packets, drop approvals and apply a policy of their own, so this file drives its packet classes on our bytes. That
// uses members which its types do not declare: the version is pinned, and engine.test.ts holds every use to account.
import { hash, type KeyObject } from 'node:crypto';
import * as openpgp from 'openpgp';
import { codeOf, messageOf } from '../base/failure.ts';
import { areCurvesExperimental, detourCurves } from './curve25519.ts';
import { isLegacyEd25519, signDigest, signingKeyOf, verifiesDigest } from './ed25519.ts';
import { keyIdOf, readKey, type PublicKey } from './key.ts';
import { Malformed, Tag, encodePackets, uint, type Packet } from './packets.ts';
import {
  CRITICAL,
  HASH_NAMES,
  Subpacket,
  encodeArea,
  encodeSubpacket,
  issuerSubpacket,
  type Signature,
} from './signature.ts';

export interface SecretKey {
  key: PublicKey;
  handle: openpgp.SecretKeyPacket;
  /** For a key that node:crypto signs with. */
  native: KeyObject | undefined;
}

export interface SessionKey {
  /** Unknown where the encrypted data itself names the cipher. */
  cipher: number | undefined;
  key: Uint8Array;
}

interface Codec {
  read(bytes: Uint8Array, config: object): unknown;
  write(): Uint8Array;
}

interface SignatureCodec extends Codec {
  hashAlgorithm: number;
  hash(): Promise<Uint8Array>;
  sign(key: object, data: null, date: Date, detached: boolean, config: object): Promise<void>;
  verify(key: object, type: number, data: null, date: null, detached: boolean, config: object): Promise<void>;
}

interface SessionKeyCodec extends Codec {
  publicKeyID: { toHex(): string };
  sessionKey: Uint8Array;
  sessionKeyAlgorithm: number | null;
  encrypt(key: object): Promise<void>;
  decrypt(key: object): Promise<void>;
}

interface ContainerCodec extends Codec {
  cipherAlgorithm: number | null;
  packets: unknown;
  encrypt(cipher: number, key: Uint8Array, config: object): Promise<unknown>;
  decrypt(cipher: number | undefined, key: Uint8Array, config: object): Promise<unknown>;
}

interface Library {
  PublicKeyPacket: new () => Codec & { getKeyID(): unknown };
  SignaturePacket: new () => SignatureCodec;
  PublicKeyEncryptedSessionKeyPacket: (new () => SessionKeyCodec) & { fromObject(fields: object): SessionKeyCodec };
  SymEncryptedIntegrityProtectedDataPacket: (new () => ContainerCodec) & { fromObject(fields: object): ContainerCodec };
  AEADEncryptedDataPacket: new () => ContainerCodec;
  CompressedDataPacket: new () => ContainerCodec;
  PacketList: { fromBinary: (bytes: Bytes, allowed: unknown, config?: object, ...rest: unknown[]) => unknown };
}

type Bytes = Uint8Array | Pick<ReadableStream<Uint8Array>, 'getReader'>;

if (areCurvesExperimental(process.versions.node)) detourCurves();

const library = openpgp as unknown as Library;
const { hash: Hash, publicKey: Algorithm } = openpgp.enums;

const CONFIG = {
  ...openpgp.config,
  enableParsingV5Entities: true,
  // Which hashes count is for the callers to say: a revocation holds with any.
  rejectHashAlgorithms: new Set<number>(),
  rejectMessageHashAlgorithms: new Set<number>(),
  nonDeterministicSignaturesViaNotation: false,
};

/** OpenPGP.js expects `slice` to copy, which a Buffer's does not. */
const plain = (data: Buffer): Uint8Array => new Uint8Array(data);

async function collect(bytes: Bytes): Promise<Buffer> {
  if (bytes instanceof Uint8Array) return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  const chunks: Uint8Array[] = [];
  const reader = bytes.getReader();
  for (let next = await reader.read(); !next.done; next = await reader.read()) chunks.push(next.value);
  return Buffer.concat(chunks);
}

// A container hands its contents straight to this parser, which skips markers and padding and unpacks nested layers.
// The grammar of signatures-00 has to see all of those, so under a marked configuration the bytes come back unparsed.
const UNPARSED = Symbol('unparsed');
const UNPARSED_CONFIG = { ...CONFIG, [UNPARSED]: true };
const parsePackets = library.PacketList.fromBinary;
library.PacketList.fromBinary = (bytes, allowed, config, ...rest): unknown =>
  config && UNPARSED in config ? collect(bytes) : parsePackets(bytes, allowed, config, ...rest);

type PublicHandle = InstanceType<Library['PublicKeyPacket']>;
const publicHandles = new WeakMap<PublicKey, PublicHandle>();

async function handleOf(key: PublicKey): Promise<PublicHandle> {
  const known = publicHandles.get(key);
  if (known) return known;
  const handle = new library.PublicKeyPacket();
  await handle.read(plain(key.body), CONFIG);
  publicHandles.set(key, handle);
  return handle;
}

/** All that a signature hashes (RFC 9580 §5.2.4). `metadata` is what a version 5 signature adds of a literal packet. */
function hashInput(
  { version, head, tail }: Pick<Signature, 'version' | 'head' | 'tail'>,
  subject: Buffer,
  metadata: Buffer,
): Buffer {
  if (version === 3) return Buffer.concat([subject, head]);
  const length = uint(head.length, 4);
  if (version === 5) return Buffer.concat([subject, head, metadata, Buffer.of(5, 0xff, 0, 0, 0, 0), length]);
  const salt = version === 6 ? tail.subarray(3, 3 + (tail[2] ?? 0)) : Buffer.of();
  return Buffer.concat([salt, subject, head, Buffer.of(version, 0xff), length]);
}

/** The digest that a signature would be over, if it begins with the two octets that the signature shows. */
function matchingDigest(signature: Signature, subject: Buffer, metadata: Buffer): Buffer | undefined {
  const name = HASH_NAMES.get(signature.hash);
  const digest = name === undefined ? undefined : hash(name, hashInput(signature, subject, metadata), 'buffer');
  return digest?.subarray(0, 2).equals(signature.tail.subarray(0, 2)) ? digest : undefined;
}

/** A cheap first test. If it fails, so would `verifies`. */
export const mayCover = (signature: Signature, subject: Buffer): boolean =>
  matchingDigest(signature, subject, Buffer.of()) !== undefined;

/** Whether the mathematics holds. Times, subpackets, hash strength and the claimed issuer are the caller's business. */
export async function verifies(
  key: PublicKey,
  signature: Signature,
  subject: Buffer,
  metadata: Buffer = Buffer.of(),
): Promise<boolean> {
  if (!isLegacyEd25519(key) || signature.version !== 4) return verifiesInLibrary(key, signature, subject, metadata);
  const digest = signature.algorithm === key.algorithm ? matchingDigest(signature, subject, metadata) : undefined;
  return digest !== undefined && verifiesDigest(key, digest, signature.tail.subarray(2));
}

export async function verifiesInLibrary(
  key: PublicKey,
  signature: Signature,
  subject: Buffer,
  metadata: Buffer = Buffer.of(),
): Promise<boolean> {
  if (!key.signs || (signature.version === 6) !== (key.version === 6)) return false;
  // The library reads a stand-in with the same value and no subpackets to object to, and hashes our bytes.
  const version = Math.max(signature.version, 4);
  const hashed = encodeArea([encodeSubpacket(Subpacket.created, uint(1, 4))], version);
  const fields = Buffer.of(version, signature.type, signature.algorithm, signature.hash);
  const packet = new library.SignaturePacket();
  try {
    const handle = await handleOf(key);
    packet.read(plain(Buffer.concat([fields, hashed, encodeArea([], version), signature.tail])), CONFIG);
    const input = hashInput(signature, subject, metadata);
    Object.assign(packet, { issuerKeyID: handle.getKeyID(), toHash: () => input });
    // It turns down EdDSA over a short digest by the hash's name, whereas GnuPG honours such a revocation.
    if (key.algorithm === Algorithm.eddsaLegacy.valueOf()) {
      Object.assign(packet, { hashed: await packet.hash(), hashAlgorithm: Hash.sha512 });
    }
    await packet.verify(handle, signature.type, null, null, false, CONFIG);
    return true;
  } catch (error) {
    // It loads eckey-utils for Brainpool on demand. A broken installation must not pass for a forged signature.
    if (codeOf(error) === 'MODULE_NOT_FOUND') throw error;
    return false;
  }
}

export interface Statement {
  type: number;
  subject: Buffer;
  created: number;
  /** Hashed subpackets beside the creation time and the issuer. */
  subpackets?: readonly Buffer[];
}

/** The body of a SHA-512 signature packet. */
export async function sign({ key, handle, native }: SecretKey, statement: Statement): Promise<Buffer> {
  const issuers = key.version === 4 ? [key.fingerprint, keyIdOf(key.fingerprint)] : [key.fingerprint];
  const subpackets = [
    encodeSubpacket(CRITICAL | Subpacket.created, uint(statement.created, 4)),
    ...issuers.map((issuer) => issuerSubpacket(issuer, key.version)),
    ...(statement.subpackets ?? []),
  ];
  if (native) {
    const head = Buffer.concat([Buffer.of(4, statement.type, key.algorithm, Hash.sha512), encodeArea(subpackets, 4)]);
    const digest = hash(
      'sha512',
      hashInput({ version: 4, head, tail: Buffer.of() }, statement.subject, Buffer.of()),
      'buffer',
    );
    return Buffer.concat([head, encodeArea([], 4), digest.subarray(0, 2), signDigest(native, digest)]);
  }
  const packet = Object.assign(new library.SignaturePacket(), {
    signatureType: statement.type,
    publicKeyAlgorithm: key.algorithm,
    hashAlgorithm: Hash.sha512,
    toSign: () => statement.subject,
    writeHashedSubPackets: () => encodeArea(subpackets, key.version),
  });
  await packet.sign(handle, null, new Date(statement.created * 1000), true, CONFIG);
  return Buffer.from(packet.write());
}

/** Opens a secret key packet. `undefined` if it is a stub, as for a smart card, or the passphrase does not fit. */
export async function unlock(packet: Packet, passphrase = ''): Promise<SecretKey | undefined> {
  const handle = new openpgp.SecretKeyPacket();
  try {
    await (handle as unknown as Codec).read(plain(packet.body), CONFIG);
    if (handle.isDummy()) return undefined;
    if (!handle.isDecrypted()) await handle.decrypt(passphrase);
    const key = readKey(packet);
    return { key, handle, native: isLegacyEd25519(key) ? signingKeyOf(key, Buffer.from(handle.write())) : undefined };
  } catch {
    return undefined;
  }
}

/** The body of a secret key packet, without a passphrase. */
export const exportSecret = ({ handle }: SecretKey): Buffer => Buffer.from(handle.write());

/** A version 4 Ed25519 key with a Cv25519 subkey, which GnuPG 2.2 can use, as a transferable secret key. */
export async function generateKey(userId: string, created: number): Promise<Buffer> {
  // Given as a name, the User ID is written as it is, without angle brackets.
  const options = { userIDs: { name: userId }, date: new Date(created * 1000), config: CONFIG };
  const { privateKey } = await openpgp.generateKey({ ...options, curve: 'curve25519Legacy', format: 'binary' });
  return Buffer.from(privateKey);
}

/** The secret keys to try for a recipient's key ID, which is `undefined` if the recipient is hidden. */
export type SecretsFor = (keyId: string | undefined) => Promise<readonly SecretKey[]>;

/** The session key in one packet, if it is for one of our keys. */
export async function decryptSessionKey(body: Buffer, secretsFor: SecretsFor): Promise<SessionKey | undefined> {
  const packet = new library.PublicKeyEncryptedSessionKeyPacket();
  try {
    packet.read(plain(body), CONFIG);
  } catch {
    return undefined; // Another recipient's, in an algorithm that is unknown here.
  }
  const recipient = packet.publicKeyID.toHex().toUpperCase();
  for (const { handle } of await secretsFor(/^0+$/.test(recipient) ? undefined : recipient)) {
    try {
      await packet.decrypt(handle);
      return { cipher: packet.sessionKeyAlgorithm ?? undefined, key: packet.sessionKey };
    } catch {
      continue;
    }
  }
  return undefined;
}

/** The authenticated contents of an encrypted data packet; `undefined` if the key is wrong or the data was altered. */
export async function decryptData({ tag, body }: Packet, session: SessionKey): Promise<Buffer | undefined> {
  const packet =
    tag === Tag.ocbData
      ? new library.AEADEncryptedDataPacket()
      : new library.SymEncryptedIntegrityProtectedDataPacket();
  try {
    await packet.read(plain(body), CONFIG);
    await packet.decrypt(packet.cipherAlgorithm ?? session.cipher, session.key, UNPARSED_CONFIG);
    return packet.packets as Buffer;
  } catch {
    return undefined;
  }
}

/** The contents of a BZip2 packet, which node:zlib cannot read; `undefined` if they are over `limit` bytes. */
export async function bunzip(body: Buffer, limit: number): Promise<Buffer | undefined> {
  const packet = new library.CompressedDataPacket();
  try {
    await packet.read(plain(body), { ...UNPARSED_CONFIG, maxDecompressedMessageSize: limit });
    return packet.packets as Buffer;
  } catch (error) {
    if (/size exceeded/i.test(messageOf(error))) return undefined;
    throw new Malformed('the compressed data is damaged');
  }
}

export interface Recipient {
  key: PublicKey;
  /** AES with this many bits. */
  strength: 128 | 256;
  /** Version 2 encrypted data (OCB) in place of version 1. */
  aead: boolean;
}

/** Encrypts a sequence of packets to one key, and to no other. */
export async function encrypt({ key, strength, aead }: Recipient, packets: readonly Packet[]): Promise<Buffer> {
  const cipher = strength === 256 ? openpgp.enums.symmetric.aes256 : openpgp.enums.symmetric.aes128;
  const sessionKey = crypto.getRandomValues(new Uint8Array(strength / 8));
  const handle = await handleOf(key);
  const header = library.PublicKeyEncryptedSessionKeyPacket.fromObject({
    version: aead ? 6 : 3,
    encryptionKeyPacket: handle,
    sessionKey,
    sessionKeyAlgorithm: cipher,
  });
  const data = library.SymEncryptedIntegrityProtectedDataPacket.fromObject({
    version: aead ? 2 : 1,
    aeadAlgorithm: openpgp.enums.aead.ocb,
  });
  data.packets = { write: () => plain(encodePackets(packets)) };
  await Promise.all([header.encrypt(handle), data.encrypt(cipher, sessionKey, CONFIG)]);
  return encodePackets([
    { tag: Tag.sessionKey, body: await collect(header.write()) },
    { tag: Tag.protectedData, body: await collect(data.write()) },
  ]);
}
