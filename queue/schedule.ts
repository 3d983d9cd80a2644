// A recurring job, through a BullMQ job scheduler.
import { defaultRepeatStrategy } from 'bullmq';
import type { Broker } from './broker.ts';

const CHECK_MS = 10_000;

export interface Recurring {
  name: string;
  /** A cron expression. */
  pattern: string;
  run: () => Promise<void>;
  onError: (error: unknown) => void;
}

/** When a cron expression is next due, in milliseconds. Throws if it is not valid, or is never due. */
export function nextRun(pattern: string): number {
  const next = defaultRepeatStrategy(Date.now(), { pattern });
  if (next === undefined) throw new Error('that time never comes');
  return next;
}

/** Returns the function that stops it. The scheduler is set up again whenever Redis has lost it. */
export function schedule(broker: Broker, { name, pattern, run, onError }: Recurring): () => void {
  const queue = broker.queue(name);
  let isChecking = false;
  async function ensure(): Promise<void> {
    if (isChecking) return;
    isChecking = true;
    try {
      const known = await queue.getJobScheduler(name);
      // Each job schedules the next, so one that is lost would end the series.
      const jobs = await queue.getJobCountByTypes('delayed', 'waiting', 'active');
      const opts = { removeOnComplete: true, removeOnFail: true };
      if (known?.pattern !== pattern || jobs === 0) await queue.upsertJobScheduler(name, { pattern }, { opts });
    } catch (error) {
      onError(error);
    } finally {
      isChecking = false;
    }
  }
  broker.work(name, 1, run);
  void ensure();
  const timer = setInterval(() => void ensure(), CHECK_MS);
  return () => {
    clearInterval(timer);
  };
}
