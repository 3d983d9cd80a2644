// wksd pending and wksd history. Neither ever shows a nonce.
import type { Address } from '../../base/address.ts';
import { isRefusalCode } from '../../base/failure.ts';
import { isoTime } from '../../base/time.ts';
import { certificateFromBase64 } from '../../cert/keyring.ts';
import { reportOn } from '../../cert/report.ts';
import { isServed } from '../../config/domains.ts';
import { readBinding } from '../../state/bindings.ts';
import { eventsOf, record, requestsOf, type Event } from '../../state/history.ts';
import { readRequest, removeRequest, requestId, requestIds, type Request } from '../../state/requests.ts';
import type { State } from '../../state/store.ts';
import { addressArgument, done, storeOf } from '../call.ts';
import type { Call } from '../define.ts';
import { Exit, NotFound, UsageError } from '../exit.ts';
import { aligned } from '../output.ts';
import { describeKey, rulesFor } from './inspect.ts';

type Summary = Pick<Request, 'address' | 'fingerprint' | 'purpose' | 'form'> &
  Record<'id' | 'created' | 'expires', string>;

const SHORT_ID = 12;

function summaryOf(request: Request): Summary {
  const { address, fingerprint, purpose, form } = request;
  return {
    id: requestId(request),
    address,
    fingerprint,
    purpose,
    form,
    created: isoTime(request.created),
    expires: isoTime(request.expires),
  };
}

function* allRequests(state: State, prefix = ''): Generator<Request> {
  for (const id of requestIds(state)) {
    const request = id.startsWith(prefix) ? readRequest(state, id) : undefined;
    if (request) yield request;
  }
}

function* pendingAmong(state: State, requests: Iterable<Request>): Generator<Summary> {
  for (const request of requests) if (state.now < request.expires) yield summaryOf(request);
}

function named(state: State, name = ''): Request[] {
  const isAddress = name.includes('@');
  if (!isAddress && !/^[0-9a-f]{6,}$/.test(name))
    throw new UsageError('give an address, or an ID from "wksd pending list"');
  const requests = isAddress ? requestsOf(state, addressArgument(name)) : [...allRequests(state, name)];
  if (requests.length === 0) throw new NotFound(`no request is pending for ${name}`);
  if (!isAddress && requests.length > 1) throw new UsageError(`several IDs begin with ${name}`);
  return requests;
}

export async function list(call: Call): Promise<number> {
  const state = storeOf(call).view();
  const requests = call.args[0] === undefined ? allRequests(state) : requestsOf(state, addressArgument(call.args[0]));
  await call.output.table(
    pendingAmong(state, requests),
    {
      ID: (row) => row.id.slice(0, SHORT_ID),
      ADDRESS: (row) => row.address,
      FINGERPRINT: (row) => row.fingerprint,
      TO: (row) => row.purpose,
      LAPSES: (row) => row.expires,
    },
    'No request is pending.',
  );
  return Exit.ok;
}

export async function show(call: Call): Promise<number> {
  const state = storeOf(call).view();
  const shown = await Promise.all(
    named(state, call.args[0]).map(async (request) => {
      const rules = rulesFor(state.config, request.address);
      const keys = await Promise.all(request.certificates.map((each) => reportOn(certificateFromBase64(each), rules)));
      return { ...summaryOf(request), keys };
    }),
  );
  call.output.result(
    shown,
    shown
      .flatMap(({ id, purpose, address, form, created, expires, keys }) => [
        `Request ${id.slice(0, SHORT_ID)} to ${purpose} the key of ${address}`,
        `Made ${created}, lapses ${expires}; it waits for ${form === 'reply' ? 'an ordinary reply' : "a WKS client's response"}.`,
        ...keys.flatMap(describeKey),
        '',
      ])
      .slice(0, -1),
  );
  return Exit.ok;
}

export async function cancel(call: Call): Promise<number> {
  const cancelled = await storeOf(call).transact((state) =>
    named(state, call.args[0]).map((request) => {
      removeRequest(state, request);
      record(state, request.address, {
        code: 'cancelled',
        fingerprint: request.fingerprint,
        request: requestId(request),
      });
      return { ...summaryOf(request), dryRun: call.isDryRun };
    }),
  );
  call.output.result(
    cancelled,
    cancelled.map(({ id, address }) => `${done(call, 'Cancelled', 'cancel')} ${id.slice(0, SHORT_ID)} for ${address}.`),
  );
  return Exit.ok;
}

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
