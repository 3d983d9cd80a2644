// What an account source is asked, and what it can answer. A source that cannot answer now throws: a failure is never a "no".
import { domainOf, localPartOf, type Address } from '../base/address.ts';

/** "not-askable" is for an address that the source would misread. It may publish nothing, and is never pruned. */
export type Standing = 'account' | 'no-account' | 'not-askable';

export type AccountSource = (address: Address) => Promise<Standing>;

const PLACEHOLDER = /\{(address|local|domain)\}/g;

export const hasPlaceholder = (template: string): boolean => template.search(PLACEHOLDER) >= 0;

/** In one pass, since an address may itself have braces. */
export function filledIn(template: string, address: Address, encode: (text: string) => string = String): string {
  const values = { address, local: localPartOf(address), domain: domainOf(address) };
  return template.replace(PLACEHOLDER, (_, name: keyof typeof values) => encode(values[name]));
}
