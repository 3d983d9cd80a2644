// The secret submission keys: the current one of each submission address, and retired ones within their grace period.
import * as z from 'zod';
import type { Address } from '../base/address.ts';
import type { Config } from '../config/schema.ts';
import { Batch } from '../files/batch.ts';
import { field, readRecord, recordFile, writeRecord, type Files } from './records.ts';

const submissionKey = z.object({
  address: field.address,
  fingerprint: field.fingerprint,
  /** The filtered certificate. */
  certificate: field.base64,
  /** Bodies of secret key packets without a passphrase: the one that signs, and all that decrypt. */
  signer: field.base64,
  decrypters: z.array(field.base64),
  /** For a retired key, the end of its grace period. */
  until: field.time.optional(),
});

export type SubmissionKey = z.infer<typeof submissionKey>;

export const REPLACE_SUBMISSION_KEYS = 'restore it from a backup, or remove it and run "wksd submission-key rotate"';

const NAME = 'submission-keys';
const KIND = { version: 1, schema: z.object({ keys: z.array(submissionKey) }), remedy: REPLACE_SUBMISSION_KEYS };

export const submissionKeysFile = (config: Config): string => recordFile(config, NAME);

export const readSubmissionKeys = (config: Config, batch: Batch = new Batch()): SubmissionKey[] =>
  readRecord({ config, batch }, NAME, KIND)?.keys ?? [];

export function writeSubmissionKeys(files: Files, keys: SubmissionKey[]): void {
  const contents = { version: KIND.version, keys };
  writeRecord(files, NAME, contents);
}

export const currentKeyOf = (keys: readonly SubmissionKey[], address: Address): SubmissionKey | undefined =>
  keys.find((key) => key.address === address && key.until === undefined);
