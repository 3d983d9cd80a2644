import { expect, test } from 'vitest';
import { RetrySchedule, backoff } from './retry.ts';

test('the delay doubles up to twenty seconds', () => {
  expect([1, 2, 5, 6, 5000].map(backoff)).toEqual([1000, 2000, 16_000, 20_000, 20_000]);
});

test('an outage is probed gently, and successes open the way', () => {
  const schedule = new RetrySchedule<number>();
  for (let item = 0; item < 1000; item++) schedule.defer(item, 1, 0);
  expect([schedule.take(500, 1000).length, schedule.take(500, 1500).length]).toEqual([16, 0]);
  for (let count = 0; count < 16; count++) schedule.succeeded();
  expect(schedule.take(500, 1500)).toHaveLength(32);
});
