// What an account source is asked, and what it can answer. A source that cannot answer now throws: a failure is never a "no".
import type { Address } from '../base/address.ts';

/** "not-askable" is for an address that the source would misread. It may publish nothing, and is never pruned. */
export type Existence = 'account' | 'no-account' | 'not-askable';

export type AccountSource = (address: Address) => Promise<Existence>;
