// wksd history
import type { Address } from '../../base/address.ts';
import { isRefusalCode } from '../../base/failure.ts';
import { isoTime } from '../../base/time.ts';
import { isServed } from '../../config/domains.ts';
import { readBinding } from '../../state/bindings.ts';
import { eventsOf, requestsOf, type Event } from '../../state/history.ts';
import type { State } from '../../state/store.ts';
import { addressArgument, storeOf } from '../call.ts';
import type { Call } from '../define.ts';
import { Exit } from '../exit.ts';
import { aligned } from '../output.ts';
import { pendingAmong, type Summary } from './pending.ts';

/** The answer to "why is my key not published?", in one line. */
function standingOf(state: State, address: Address, events: readonly Event[], pending: readonly Summary[]): string {
  const current = readBinding(state, address)?.current;
  const last = events.at(-1);
  if (!isServed(state.config, address)) return `The domain of ${address} is not served here.`;
  const head = current ? `${current} is published for ${address}.` : `No key is published for ${address}.`;
  if (!last) return `${head} No mail about it is on record; "wksd status" shows whether mail is waiting.`;
  if (last.code === 'failed' || isRefusalCode(last.code)) {
    return `${head} The last mail ${last.code === 'failed' ? 'failed' : 'was refused'}: ${last.detail ?? last.code}.`;
  }
  const waiting = pending.at(-1);
  if (waiting) return `${head} A request waits for the owner's response until ${waiting.expires}.`;
  return last.code === 'requested' || last.code === 'lapsed'
    ? `${head} The last request lapsed without a response.`
    : head;
}

export function history(call: Call): number {
  const address = addressArgument(call.args[0]);
  const state = storeOf(call).view();
  const events = eventsOf(state, address);
  const pending = [...pendingAmong(state, requestsOf(state, address))];
  const rows = events.map(({ at, code, fingerprint = null, replaced = null, detail = null, mail = null }) => ({
    at: isoTime(at),
    code,
    refused: isRefusalCode(code),
    fingerprint,
    replaced,
    detail,
    mail,
  }));
  const table = rows.map(({ at, code, refused, fingerprint, replaced, detail }) => [
    at,
    refused ? `refused: ${code}` : code,
    fingerprint,
    replaced ? `in place of ${replaced}` : (detail ?? ''),
  ]);
  const summary = standingOf(state, address, events, pending);
  call.output.result(
    { address, published: readBinding(state, address)?.current ?? null, summary, pending, events: rows },
    [summary, ...(rows.length > 0 ? ['', ...aligned([['TIME', 'EVENT', 'FINGERPRINT', 'DETAIL'], ...table])] : [])],
  );
  return Exit.ok;
}
