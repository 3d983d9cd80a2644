// Confirmation requests that wait for their response. A request is found by a hash of its address and nonce, so a nonce
// is good for that address alone, and no file name gives one away.
import { hash, randomBytes, timingSafeEqual } from 'node:crypto';
import z32 from 'z32';
import type { Address } from '../base/address.ts';
import { Refusal } from '../base/failure.ts';
import type { Fingerprint } from '../pgp/key.ts';
import { readRecord, recordsIn, removeRecord, writeRecord } from './records.ts';
import type { State } from './store.ts';
import { addUsage, readUsage } from './usage.ts';

/** How the response has to come: in one of the protocol's two media types, or as an ordinary reply. */
export type Form = 'wks' | 'wkd' | 'reply';

export interface Request {
  purpose: 'publish' | 'withdraw';
  address: Address;
  fingerprint: Fingerprint;
  nonce: string;
  form: Form;
  created: number;
  expires: number;
  language?: string | undefined;
  /** In base64 and vetted: the key to publish, then any revoked ones that came with it. */
  certificates: string[];
}

/** 160 random bits as 32 letters and digits. */
export const newNonce = (): string => z32.encode(randomBytes(20));

export const NONCE_PATTERN = /(?<![a-z0-9])[13-9a-km-uw-z]{32}(?![a-z0-9])/gi;

export const requestId = ({ address, nonce }: Pick<Request, 'address' | 'nonce'>): string =>
  hash('sha256', `${address}\n${nonce}`).slice(0, 40);

export const readRequest = (state: State, id: string): Request | undefined =>
  readRecord(state, `pending/${id}`) as Request | undefined;

/** The request that was sent to `address` with this nonce, lapsed or not. */
export function findRequest(state: State, address: Address, nonce: string): Request | undefined {
  const request = readRequest(state, requestId({ address, nonce }));
  const digest = (text: string): Buffer => hash('sha256', text, 'buffer');
  return request?.address === address && timingSafeEqual(digest(request.nonce), digest(nonce)) ? request : undefined;
}

export function* requestIds({ config }: State): Generator<string> {
  for (const name of recordsIn(config, 'pending')) yield name.slice('pending/'.length);
}

const BLOCK = 4096;

/** The disk that a request takes, with one more block for the history that it starts. */
export const footprintOf = (request: Request): number =>
  (Math.ceil(JSON.stringify(request).length / BLOCK) + 1) * BLOCK;

export function addRequest(state: State, request: Request): void {
  if (readUsage(state).pendingBytes + footprintOf(request) > state.config.limits.pending_size) {
    throw new Refusal('service-busy', 'unconfirmed submissions have reached limits.pending_size');
  }
  writeRecord(state, `pending/${requestId(request)}`, request);
  addUsage(state, 'pendingBytes', footprintOf(request));
}

/** Unlike a new request, this is never refused. */
export function amendRequest(state: State, before: Request, after: Request): void {
  writeRecord(state, `pending/${requestId(after)}`, after);
  addUsage(state, 'pendingBytes', footprintOf(after) - footprintOf(before));
}

export function removeRequest(state: State, request: Request): void {
  removeRecord(state, `pending/${requestId(request)}`);
  addUsage(state, 'pendingBytes', -footprintOf(request));
}
