// The answers to visits, until the MTA has them. A mail stays in the inbox for as long, but a visitor is gone by then.
// Each record is written before the change that it tells of, so what it says is checked again before it is sent late.
import * as z from 'zod';
import { isPresent } from '../../base/lists.ts';
import { parseKeyring } from '../../cert/keyring.ts';
import { judge } from '../../cert/validity.ts';
import { isOwnerAddress } from '../../config/domains.ts';
import type { Config } from '../../config/schema.ts';
import { actuallyServed, isPublished, refreshIfIntact, storedFor } from '../../directory/derive.ts';
import { keysOf, type AddressState } from '../../lifecycle/state.ts';
import { TEMPLATE_NAMES } from '../../mail/templates.ts';
import { parseFingerprint } from '../../pgp/key.ts';
import { readAddress } from '../../state/addresses.ts';
import { requestFields } from '../../state/pending.ts';
import {
  RESTORE_OR_REMOVE,
  field,
  readRecord,
  recordsIn,
  removeRecord,
  writeRecord,
  type Files,
} from '../../state/records.ts';
import type { Transaction } from '../../state/store.ts';
import type { Answer, Passage } from '../messages.ts';

const passage = z.object({
  template: z.enum(TEMPLATE_NAMES),
  values: z.record(z.string(), z.string()),
  isRevoked: z.boolean().optional(),
});

const challenge = z.object({
  request: z.string(),
  form: requestFields.form,
  nonce: requestFields.nonce,
  link: z.string().optional(),
  mailbox: z.string(),
  recipient: z.object({ key: field.base64, strength: z.literal([128, 256]), aead: z.boolean() }).optional(),
});

const answer = z.object({
  id: z.string().regex(/^[0-9a-f]{32}$/),
  from: field.address,
  to: field.address,
  passages: z.tuple([passage], passage),
  language: z.string().optional(),
  challenge: challenge.optional(),
});

const KIND = { version: 1, schema: z.object({ at: field.time, answers: z.array(answer) }), remedy: RESTORE_OR_REMOVE };

export interface Unsent {
  at: number;
  answers: Answer[];
}

export const OUTBOX = 'outbox';

const nameOf = (arrival: string): string => `${OUTBOX}/${arrival}`;

export const arrivalsInOutbox = (config: Config): string[] =>
  [...recordsIn(config, OUTBOX)].map((name) => name.slice(OUTBOX.length + 1));

/** Throws if it is damaged. */
export const unsentNamed = (files: Files, name: string): Unsent | undefined => readRecord(files, name, KIND);

export function keepUnsent(files: Files, arrival: string, unsent: Unsent): void {
  if (unsent.answers.length > 0) writeRecord(files, nameOf(arrival), { version: KIND.version, ...unsent });
  else removeRecord(files, nameOf(arrival));
}

/** Takes out the answers that `isDone`. */
export function strikeOff(files: Files, arrival: string, isDone: (answer: Answer) => boolean): void {
  const unsent = unsentNamed(files, nameOf(arrival));
  if (unsent) keepUnsent(files, arrival, { ...unsent, answers: unsent.answers.filter((each) => !isDone(each)) });
}

async function isStillTrue(tx: Transaction, state: AddressState, { template, values }: Passage): Promise<boolean> {
  const named = (values.fingerprint ?? '').split('\n').map(parseFingerprint).filter(isPresent);
  const { address, current } = state;
  if (!named.every((fingerprint) => keysOf(state).includes(fingerprint))) return false;
  switch (template) {
    case 'published':
    case 'replaced':
      if (current !== values.fingerprint || !current || !(await isPublished(tx, state))) return false;
      return judge(await storedFor(tx, address, current), tx.now).status === 'usable';
    case 'withdrawn':
      return current === null;
    case 'revoked': {
      const { certificates } = parseKeyring([(await actuallyServed(tx, state)) ?? Buffer.of()]);
      return named.every((fingerprint) => certificates.some(({ key }) => key.fingerprint === fingerprint));
    }
    default:
      return true;
  }
}

/** The answer with only what still holds, if anything does. A request is its first passage. */
async function updated(tx: Transaction, unsent: Answer): Promise<Answer | undefined> {
  const { state } = readAddress(tx, unsent.to);
  const request = state.requests.find(({ id, expires }) => id === unsent.challenge?.request && tx.now < expires);
  const news = unsent.passages.slice(unsent.challenge ? 1 : 0);
  if (news.length > 0) await refreshIfIntact(tx, state);
  const passages = request ? unsent.passages.slice(0, 1) : [];
  for (const passage of news) if (await isStillTrue(tx, state, passage)) passages.push(passage);
  const [first, ...others] = passages;
  const challenge = request && unsent.challenge && { ...unsent.challenge, mishap: request.mishap?.kind };
  return first && { ...unsent, passages: [first, ...others], challenge };
}

/** What is still to be sent for a visit. If a crash has kept its change from the tree, that is made good here. */
export async function stillUnsent(tx: Transaction, arrival: string): Promise<Unsent | undefined> {
  const stored = unsentNamed(tx, nameOf(arrival));
  if (!stored) return undefined;
  const answers: Answer[] = [];
  for (const each of stored.answers.filter(({ to }) => isOwnerAddress(tx.config, to))) {
    const answer = await updated(tx, each);
    if (answer) answers.push(answer);
  }
  if (answers.length < stored.answers.length) keepUnsent(tx, arrival, { ...stored, answers });
  return answers.length > 0 ? { ...stored, answers } : undefined;
}
