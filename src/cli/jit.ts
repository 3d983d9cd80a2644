// Tunes V8 for wksd's work, which is spread thinly over much code.
import v8 from 'node:v8';

/**
 * By default, optimising functions that are merely warm takes a third of the CPU time in a burst of mail, in each
 * thread anew, and 70 MB. With this budget only hot ones are optimised. Later versions of V8 do not have the flag.
 */
export function optimiseOnlyHotCode(): void {
  if (process.versions.v8.startsWith('11.3.')) v8.setFlagsFromString('--interrupt-budget=4000000');
}
