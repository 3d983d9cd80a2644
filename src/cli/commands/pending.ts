// wksd pending. It never shows a nonce.
import { isoTime } from '../../base/time.ts';
import { certificateFromBase64 } from '../../cert/keyring.ts';
import { reportOn } from '../../cert/report.ts';
import { record, requestsOf } from '../../state/history.ts';
import { readRequest, removeRequest, requestId, requestIds, type Request } from '../../state/requests.ts';
import type { State } from '../../state/store.ts';
import { addressArgument, done, storeOf } from '../call.ts';
import type { Call } from '../define.ts';
import { Exit, NotFound, UsageError } from '../exit.ts';
import { describeKey, rulesFor } from './inspect.ts';

export type Summary = Pick<Request, 'address' | 'fingerprint' | 'purpose' | 'form'> &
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

export function* pendingAmong(state: State, requests: Iterable<Request>): Generator<Summary> {
  for (const request of requests) if (state.now < request.expires) yield summaryOf(request);
}

function named(state: State, name = ''): Request[] {
  const isAddress = name.includes('@');
  if (!isAddress && !/^[0-9a-f]{6,}$/.test(name)) {
    throw new UsageError('give an address, or an ID from "wksd pending list"');
  }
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
        `Made ${created}, lapses ${expires}.`,
        `It waits for ${form === 'reply' ? 'an ordinary reply' : "a WKS client's response"}.`,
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
