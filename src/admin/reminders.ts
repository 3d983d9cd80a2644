// Tells the owner of a published key, once, that it is about to expire.
import { hash } from 'node:crypto';
import type { Address } from '../base/address.ts';
import { isoDate } from '../base/time.ts';
import { judge } from '../cert/validity.ts';
import type { Vetted } from '../cert/vetted.ts';
import { isSubmissionAddress, policyFor } from '../config/domains.ts';
import { applyTo } from '../directory/apply.ts';
import { isPublished, storedFor } from '../directory/derive.ts';
import type { AddressState } from '../lifecycle/state.ts';
import { Undeliverable, type Outbox } from '../mail/outbox.ts';
import type { Fingerprint } from '../pgp/key.ts';
import type { Store, Transaction } from '../state/store.ts';
import type { Passage } from '../wks/messages.ts';
import { compose, type Sending } from '../wks/send/send.ts';

export interface Reminder {
  address: Address;
  fingerprint: Fingerprint;
  expires: number;
  language: string | undefined;
}

export async function reminderDue(view: Transaction, state: AddressState): Promise<Reminder | undefined> {
  const { address, current, reminded, language } = state;
  if (!current || isSubmissionAddress(view.config, address)) return undefined;
  const dueExpiry = (vetted: Vetted): number | undefined => {
    const { status, expires } = judge(vetted, view.now);
    const isDue = status === 'usable' && expires - view.now <= view.config.cleanup.remind_before;
    return isDue && expires !== reminded ? expires : undefined;
  };
  // A look without cryptography rules out nearly every key.
  if (!dueExpiry(await storedFor(view, address, current, true))) return undefined;
  const expires = dueExpiry(await storedFor(view, address, current));
  return expires && (await isPublished(view, state)) ? { address, fingerprint: current, expires, language } : undefined;
}

/** The reminder is noted after it is sent: a crash in between sends it twice, where the other order would lose it. */
export async function remind(store: Store, reminder: Reminder, sending: Sending, outbox: Outbox): Promise<void> {
  const { address, fingerprint, expires, language } = reminder;
  const id = hash('sha256', [address, fingerprint, expires].join('\n')).slice(0, 32);
  const from = policyFor(store.config, address).submission_address;
  const passage: Passage = { template: 'reminder', values: { fingerprint, expires: isoDate(expires) } };
  const mail = await compose({ id, from, to: address, passages: [passage], language, inReplyTo: undefined }, sending);
  const refusal = await outbox.send(mail).then(
    () => undefined,
    (error: unknown) => {
      if (error instanceof Undeliverable) return error.message;
      throw error;
    },
  );
  await store.transact((tx) => applyTo(tx, address, { kind: 'reminded', fingerprint, expires, refusal }));
}
