// The audit log, one file for each address. It is also how wksd knows a mail that it has seen before, and how many
// mails an address has had this hour. It holds no nonce.
import type { Address, Domain } from '../base/address.ts';
import { isRefusalCode, type RefusalCode } from '../base/failure.ts';
import { unique } from '../base/lists.ts';
import type { Fingerprint } from '../pgp/key.ts';
import { nameFor, readRecord, recordsIn, removeRecord, writeRecord } from './records.ts';
import { readRequest, type Request } from './requests.ts';
import type { State } from './store.ts';
import { addUsage, readUsage } from './usage.ts';

export type ChangeCode =
  | 'requested'
  | 'withdrawal-requested'
  | 'published'
  | 'withdrawn'
  | 'revoked'
  | 'installed'
  | 'removed'
  | 'cancelled'
  | 'lapsed'
  | 'reminded'
  | 'failed';

export interface Event {
  at: number;
  code: ChangeCode | RefusalCode;
  detail?: string | undefined;
  fingerprint?: Fingerprint | undefined;
  replaced?: Fingerprint | undefined;
  request?: string | undefined;
  /** A digest of the mail that caused it, and which delivery of that mail it was. */
  mail?: string | undefined;
  arrival?: string | undefined;
  /** Set if it caused a mail that counts towards the hourly limit. */
  mailed?: boolean | undefined;
}

export interface History {
  address: Address;
  events: Event[];
}

/** Events kept of each code, so that a flood of one refusal neither fills the disk nor pushes anything else out. */
const MOST_REFUSALS = 50;
const MOST_CHANGES = 500;

export const historyNames = ({ config }: State, domain: Domain): Generator<string> =>
  recordsIn(config, `history/${domain}`);

export const historyNamed = (state: State, name: string): History | undefined =>
  readRecord(state, name) as History | undefined;

/** Oldest first. */
export const eventsOf = (state: State, address: Address): Event[] =>
  historyNamed(state, nameFor('history', address))?.events ?? [];

export const hasOnlyRefusals = (events: readonly Event[]): boolean =>
  events.length > 0 && events.every(({ code }) => isRefusalCode(code) || code === 'failed');

export function replaceEvents(state: State, address: Address, events: Event[]): void {
  const change = Number(hasOnlyRefusals(events)) - Number(hasOnlyRefusals(eventsOf(state, address)));
  addUsage(state, 'refusalHistories', change);
  if (events.length > 0) writeRecord(state, nameFor('history', address), { address, events } satisfies History);
  else removeRecord(state, nameFor('history', address));
}

/** Returns false if the event would start one more history of refusals than the limit allows, and is not kept. */
export function record(state: State, address: Address, happening: Omit<Event, 'at'>): boolean {
  const event = { at: state.now, ...happening };
  const events = eventsOf(state, address);
  const { limits } = state.config;
  const isStranger = events.length === 0 && hasOnlyRefusals([event]);
  if (isStranger && readUsage(state).refusalHistories >= limits.refusal_histories) return false;
  const alike = events.filter(({ code, mailed }) => code === event.code && !mailed === !event.mailed);
  const most = Math.max(isRefusalCode(event.code) ? MOST_REFUSALS : MOST_CHANGES, limits.mails_per_hour);
  const oldest = alike.length >= most ? alike[0] : undefined;
  replaceEvents(state, address, [...events.filter((each) => each !== oldest), event]);
  return true;
}

/** The requests of one address that are still on disk. */
export const requestsOf = (state: State, address: Address): Request[] =>
  unique(eventsOf(state, address).flatMap(({ request }) => request ?? [])).flatMap(
    (id) => readRequest(state, id) ?? [],
  );
