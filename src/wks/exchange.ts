// One mail's dealings with the state: it records each outcome, and lets an answer out only where that is no
// backscatter.
import { hash } from 'node:crypto';
import type { Address } from '../base/address.ts';
import { isExplained, type Cause } from '../base/failure.ts';
import { HOUR } from '../base/time.ts';
import { isOwnerAddress, policyFor } from '../config/domains.ts';
import { eventsOf, record, type Event } from '../state/history.ts';
import type { State } from '../state/store.ts';
import type { Answer, Decision, Origin } from './messages.ts';

export type Happening = Omit<Event, 'at' | 'mail' | 'arrival' | 'mailed'>;

export type Reply = Pick<Answer, 'template' | 'values' | 'challenge'> & {
  /** For when the mail names no language. */
  language?: string | undefined;
  /** Set for news of a real change, which the hourly limit must not hold back. */
  isNews?: boolean;
};

export class Exchange {
  readonly state: State;
  readonly origin: Origin;
  readonly decision: Decision = { outcomes: [], answers: [] };
  readonly #nonAccounts: ReadonlySet<Address>;

  constructor(state: State, origin: Origin, nonAccounts: ReadonlySet<Address>) {
    this.state = state;
    this.origin = origin;
    this.#nonAccounts = nonAccounts;
  }

  isOwner(address: Address | undefined): address is Address {
    const { config } = this.state;
    return !!address && isOwnerAddress(config, address);
  }

  hasAccount(address: Address): boolean {
    return !this.#nonAccounts.has(address);
  }

  /** What this mail, or an identical copy of it, has caused for an address before. The latest first. */
  earlier(address: Address): Event[] {
    return eventsOf(this.state, address)
      .filter(({ mail }) => mail === this.origin.digest)
      .reverse();
  }

  /** An answer that this delivery was already granted is not counted again: it may never have been sent. */
  mayMail(address: Address, code: Event['code']): boolean {
    const mailed = eventsOf(this.state, address).filter((event) => event.mailed);
    if (mailed.some((event) => event.arrival === this.origin.arrival && event.code === code)) return true;
    return mailed.filter(({ at }) => at > this.state.now - HOUR).length < this.state.config.limits.mails_per_hour;
  }

  conclude(address: Address, happening: Happening, reply?: Reply): void {
    const { code, detail, fingerprint, request } = happening;
    const { arrival, digest, messageId, language } = this.origin;
    this.decision.outcomes.push({ code, detail, fingerprint, address });
    const before = this.earlier(address).find(
      (event) =>
        event.arrival === arrival &&
        event.code === code &&
        event.fingerprint === fingerprint &&
        event.request === request,
    );
    const isNews = reply?.isNews === true;
    const mailed = !!reply && !isNews && this.hasAccount(address) && this.mayMail(address, code);
    const event = { ...happening, mail: digest, arrival, mailed: mailed || undefined };
    const isRecorded = (before && (before.mailed || !mailed)) || record(this.state, address, event);
    if (!reply || !(isNews ? this.hasAccount(address) : mailed && isRecorded)) return;
    this.decision.answers.push({
      id: hash('sha256', [arrival, address, code, fingerprint, request].join('\n')).slice(0, 32),
      from: policyFor(this.state.config, address).submission_address,
      to: address,
      template: reply.template,
      values: reply.values,
      challenge: reply.challenge,
      language: language ?? reply.language,
      inReplyTo: messageId,
    });
  }

  /** Records a refusal, and explains it if the address is one of ours and the mail may be answered. */
  refuse(address: Address | undefined, cause: Cause, about: Pick<Event, 'fingerprint'> = {}): void {
    if (!this.isOwner(address)) {
      this.decision.outcomes.push({ ...cause, ...about, address });
      return;
    }
    const isExplainable = isExplained(cause.code) && this.origin.isAnswerable;
    this.conclude(
      address,
      { ...cause, ...about },
      isExplainable ? { template: 'refused', values: { ...cause } } : undefined,
    );
  }
}
