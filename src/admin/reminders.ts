// Tells the owner of a published key, once, that it is about to expire.
import { hash } from 'node:crypto';
import type { Address } from '../base/address.ts';
import { isoDate } from '../base/time.ts';
import { isFor, withOneUserId } from '../cert/filter.ts';
import { judge } from '../cert/validity.ts';
import { vet } from '../cert/vet.ts';
import type { Vetted } from '../cert/vetted.ts';
import { isSubmissionAddress, policyFor } from '../config/domains.ts';
import { storedCertificate, storedFor } from '../directory/derive.ts';
import { Undeliverable, type Outbox } from '../mail/outbox.ts';
import type { Fingerprint } from '../pgp/key.ts';
import { readBinding, writeBinding, type Binding } from '../state/bindings.ts';
import { record } from '../state/history.ts';
import type { State, Store } from '../state/store.ts';
import { compose, type Sending } from '../wks/send.ts';

export interface Reminder {
  address: Address;
  fingerprint: Fingerprint;
  expires: number;
  language: string | undefined;
}

export async function reminderDue(
  state: State,
  { address, current, reminded, language }: Binding,
): Promise<Reminder | undefined> {
  if (!current || isSubmissionAddress(state.config, address)) return undefined;
  const dueExpiry = (vetted: Vetted): number | undefined => {
    const { status, expires } = judge(vetted, state.now);
    const isDue = status === 'usable' && expires - state.now <= state.config.cleanup.remind_before;
    return isDue && expires !== reminded ? expires : undefined;
  };
  // A look without cryptography rules out nearly every key.
  const stored = storedCertificate(state, current);
  const skimmed = withOneUserId(await vet(stored, { wants: isFor(address), trusted: stored }), state.now);
  const expires = dueExpiry(skimmed) && dueExpiry(await storedFor(state, address, current));
  return expires ? { address, fingerprint: current, expires, language } : undefined;
}

/** The reminder is noted after it is sent: a crash in between sends it twice, where the other order would lose it. */
export async function remind(store: Store, reminder: Reminder, sending: Sending, outbox: Outbox): Promise<void> {
  const { address, fingerprint, expires, language } = reminder;
  const id = hash('sha256', [address, fingerprint, expires].join('\n')).slice(0, 32);
  const from = policyFor(store.config, address).submission_address;
  const values = { fingerprint, expires: isoDate(expires) };
  const mail = await compose(
    { id, from, to: address, template: 'reminder', values, language, inReplyTo: undefined },
    sending,
  );
  const refusal = await outbox.send(mail).catch((error: unknown) => {
    if (error instanceof Undeliverable) return error.message;
    throw error;
  });
  await store.transact((state) => {
    const binding = readBinding(state, address);
    if (binding?.current !== fingerprint) return;
    writeBinding(state, { ...binding, reminded: expires });
    record(state, address, {
      code: refusal ? 'failed' : 'reminded',
      fingerprint,
      detail: refusal ?? `expires ${values.expires}`,
    });
  });
}
