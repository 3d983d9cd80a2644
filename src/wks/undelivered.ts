// Notes in the history that an answer did not reach its address.
import type { Address } from '../base/address.ts';
import { eventsOf, record, replaceEvents } from '../state/history.ts';
import type { State } from '../state/store.ts';

export function noteFailure(state: State, address: Address, arrival: string, detail: string): void {
  const isNoted = eventsOf(state, address).some((event) => event.arrival === arrival && event.code === 'failed');
  if (!isNoted) record(state, address, { code: 'failed', detail, arrival });
}

/**
 * An MTA that retries makes a new delivery each time. An answer that was never sent must not use up the hour's limit.
 */
export function refundAnswer(state: State, address: Address, arrival: string): void {
  const events = eventsOf(state, address).map((event) =>
    event.arrival === arrival ? { ...event, mailed: undefined } : event,
  );
  replaceEvents(state, address, events);
}
