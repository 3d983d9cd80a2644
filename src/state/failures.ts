// Why each mail in the Failed folder is there. The mail itself stays on the IMAP server.
import type { Address } from '../base/address.ts';
import { readRecord, recordsIn, removeRecord, writeRecord } from './records.ts';
import type { State } from './store.ts';

export interface Failure {
  /** The digest of the mail. */
  mail: string;
  arrival: string;
  size: number;
  at: number;
  stage: string;
  cause: string;
  /** Who was to be answered, where that is known. */
  addresses: Address[];
}

export const readFailure = (state: State, mail: string): Failure | undefined =>
  readRecord(state, `failed/${mail}`) as Failure | undefined;

export const failuresIn = (state: State): Failure[] =>
  [...recordsIn(state.config, 'failed')]
    .flatMap((name) => (readRecord(state, name) as Failure | undefined) ?? [])
    .sort((a, b) => a.at - b.at);

export function addFailure(state: State, failure: Failure): void {
  writeRecord(state, `failed/${failure.mail}`, failure);
}

export function removeFailure(state: State, failure: Failure): void {
  removeRecord(state, `failed/${failure.mail}`);
}
