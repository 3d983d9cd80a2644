// How quickly, and in how much memory, input past each limit is refused.
import assert from 'node:assert/strict';
import { measured } from '../testkit/memory.ts';
import { overLimits } from '../testkit/over-limits.ts';
import { withScope } from '../testkit/scope.ts';
import { Wksd } from '../testkit/wksd.ts';
import { report } from './figures.ts';

export const limits = () =>
  withScope(async (scope) => {
    const wksd = await Wksd.init(scope);
    for (const [name, make] of Object.entries(overLimits)) {
      const { args, input, says } = await make(wksd);
      const { stdout, stderr, seconds, megabytes } = await measured(wksd.argv(...args), { input });
      assert.match(stdout + stderr, says);
      report(name, seconds, `s, ${megabytes.toFixed(0)} MB`);
    }
  });
