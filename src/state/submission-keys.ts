// The secret submission keys: the current one of each submission address, and retired ones within their grace period.
import type { Address } from '../base/address.ts';
import { SetupError } from '../base/failure.ts';
import { isPresent } from '../base/lists.ts';
import type { Config } from '../config/schema.ts';
import { Batch } from '../files/batch.ts';
import { unlock, type SecretKey } from '../pgp/engine.ts';
import type { Fingerprint } from '../pgp/key.ts';
import { Tag } from '../pgp/packets.ts';
import { readRecord, recordFile, writeRecord } from './records.ts';
import type { State } from './store.ts';

/** Key material is in base64. */
export interface SubmissionKey {
  address: Address;
  fingerprint: Fingerprint;
  /** The filtered certificate. */
  certificate: string;
  /** Bodies of secret key packets without a passphrase: the one that signs, and all that decrypt. */
  signer: string;
  decrypters: string[];
  /** For a retired key, the end of its grace period. */
  until?: number;
}

const NAME = 'submission-keys';

export const submissionKeysFile = (config: Config): string => recordFile(config, NAME);

export const readSubmissionKeys = (config: Config, batch: Batch = new Batch()): SubmissionKey[] =>
  (readRecord({ config, batch }, NAME) as { keys: SubmissionKey[] } | undefined)?.keys ?? [];

export function writeSubmissionKeys(state: State, keys: SubmissionKey[]): void {
  writeRecord(state, NAME, { keys });
}

export const currentKeyOf = (keys: readonly SubmissionKey[], address: Address): SubmissionKey | undefined =>
  keys.find((key) => key.address === address && key.until === undefined);

/** The submission keys, unlocked once. */
export interface Secrets {
  decrypters(now: number): SecretKey[];
  signerFor(address: Address): SecretKey;
}

export async function unlockSecrets(keys: readonly SubmissionKey[]): Promise<Secrets> {
  if (keys.length === 0) throw new SetupError(`the state folder has no ${NAME}.json: run "wksd init", or copy it here`);
  const open = (body: string): Promise<SecretKey | undefined> =>
    unlock({ tag: Tag.secretKey, body: Buffer.from(body, 'base64') });
  const opened = await Promise.all(
    keys.map(async (key) => ({
      key,
      signer: await open(key.signer),
      decrypters: (await Promise.all(key.decrypters.map(open))).filter(isPresent),
    })),
  );
  return {
    decrypters: (now) => opened.filter(({ key }) => now < (key.until ?? Infinity)).flatMap((each) => each.decrypters),
    signerFor(address): SecretKey {
      const signer = opened.find(({ key }) => key === currentKeyOf(keys, address))?.signer;
      if (signer) return signer;
      throw new SetupError(`there is no submission key for ${address}: "wksd submission-key rotate" makes one`);
    },
  };
}
