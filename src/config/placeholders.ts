// The places for an address in the commands and URLs of the configuration.
import { domainOf, localPartOf, type Address } from '../base/address.ts';

const PLACEHOLDER = /\{(address|local|domain)\}/g;

export const hasPlaceholder = (template: string): boolean => template.search(PLACEHOLDER) >= 0;

/** In one pass, since an address may itself have braces. */
export function filledIn(template: string, address: Address, encode: (text: string) => string = String): string {
  const values = { address, local: localPartOf(address), domain: domainOf(address) };
  return template.replace(PLACEHOLDER, (_, name: keyof typeof values) => encode(values[name]));
}
