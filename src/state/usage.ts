// How much of the disk strangers hold: requests that nobody has confirmed, and histories of nothing but refusals.
// Transactions keep the tally, and `cleanup` counts it anew.
import { readRecord, writeRecord } from './records.ts';
import type { State } from './store.ts';

export interface Usage {
  pendingBytes: number;
  refusalHistories: number;
}

export const readUsage = (state: State): Usage =>
  (readRecord(state, 'usage') as Usage | undefined) ?? { pendingBytes: 0, refusalHistories: 0 };

export function addUsage(state: State, kind: keyof Usage, amount: number): void {
  const usage = readUsage(state);
  if (amount !== 0) writeRecord(state, 'usage', { ...usage, [kind]: Math.max(0, usage[kind] + amount) });
}
