// npm run fuzz [-- MINUTES [PARSER...]]: the parsers' properties, for as long as asked, from a new seed.
import fc from 'fast-check';
import { properties } from '../testkit/fuzzing.ts';
import { withScope } from '../testkit/scope.ts';
import { Site } from '../testkit/site.ts';

/** No input of this size may take longer. */
const HANG_MS = 2000;

const [minutes = '10', ...names] = process.argv.slice(2);

await withScope(async (scope) => {
  const site = await Site.create(scope);
  for (const name of names.length > 0 ? names : Object.keys(properties)) {
    let [runs, slowest, started] = [0, 0, 0];
    const property = ((await properties[name](site)) as fc.IAsyncPropertyWithHooks<never>)
      .beforeEach(() => void (started = performance.now()))
      .afterEach(() => void ([runs, slowest] = [runs + 1, Math.max(slowest, performance.now() - started)]));
    for (const end = Date.now() + Number(minutes) * 60_000; Date.now() < end;) {
      await fc.assert(property, { numRuns: 1000, includeErrorInReport: true });
      if (slowest > HANG_MS) throw new Error(`${name}: one input took ${slowest.toFixed(0)} ms`);
    }
    console.log(
      `${name}: ${runs} inputs in ${minutes} minutes without a fault; the slowest took ${slowest.toFixed(0)} ms`,
    );
  }
});
