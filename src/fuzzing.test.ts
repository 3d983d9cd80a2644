import fc from 'fast-check';
import { properties } from '../testkit/fuzzing.ts';
import { test } from '../testkit/test.ts';

test.for(Object.keys(properties))('mutated %s end in a refusal or a valid result', async (name, { site }) => {
  await fc.assert(await properties[name](site), { numRuns: 300, timeout: 10_000 });
});
