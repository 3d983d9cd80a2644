import { expect } from 'vitest';
import { measured } from '../../testkit/memory.ts';
import { overLimits } from '../../testkit/over-limits.ts';
import { test } from '../../testkit/test.ts';
import { Wksd } from '../../testkit/wksd.ts';

test.for(Object.keys(overLimits))('%s: a clear answer within 512 MB', async (name, { scope }) => {
  const wksd = await Wksd.init(scope);
  const { args, input, says } = await overLimits[name](wksd);
  const { stderr, megabytes } = await measured(wksd.argv(...args), { input });
  expect(stderr).toMatch(says);
  expect(megabytes).toBeLessThan(512);
});
