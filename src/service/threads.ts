// Runs the cryptography on every core, one mail at a time in each thread. A mail that hangs its thread or exhausts its
// memory takes only that thread with it.
import { Piscina } from 'piscina';
import { SetupError, codeOf } from '../base/failure.ts';
import type { Config } from '../config/schema.ts';
import type { Outgoing } from '../mail/outbox.ts';
import { readSubmissionKeys } from '../state/submission-keys.ts';
import type { Answer, Opened } from '../wks/messages.ts';
import type { LiveConfig } from './live-config.ts';
import type { Task, TaskResult, ThreadData } from './thread.ts';

type Pool = Piscina<Task, TaskResult>;

export class Threads {
  readonly #live: LiveConfig;
  readonly #onError: (error: unknown) => void;
  /** Tasks wait here and not in the pool, so that waiting does not count against their time. */
  readonly #waiting: (() => void)[] = [];
  #free: number;
  #current: { config: Config; pool: Pool };

  constructor(live: LiveConfig, onError: (error: unknown) => void) {
    this.#live = live;
    this.#onError = onError;
    this.#free = live.config.threads;
    this.#current = this.#start(live.config);
  }

  #start(config: Config): { config: Config; pool: Pool } {
    const pool: Pool = new Piscina({
      filename: new URL('thread.js', import.meta.url).href,
      workerData: { config, keys: readSubmissionKeys(config) } satisfies ThreadData,
      minThreads: config.threads,
      maxThreads: config.threads,
      recordTiming: false,
      resourceLimits: { maxOldGenerationSizeMb: config.limits.thread_memory / 2 ** 20, maxYoungGenerationSizeMb: 8 },
    });
    pool.on('error', this.#onError);
    return { config, pool };
  }

  async #runNow(task: Task): Promise<TaskResult> {
    const config = this.#live.refresh();
    if (config !== this.#current.config) {
      const old = this.#current.pool;
      this.#current = this.#start(config);
      old.close().catch(this.#onError);
    }
    const overtime = new AbortController();
    const timer = setTimeout(() => {
      overtime.abort();
    }, config.limits.mail_time * 1000);
    try {
      return await this.#current.pool.run(task, { signal: overtime.signal });
    } catch (error) {
      if (overtime.signal.aborted) throw new Error('the mail took longer than limits.mail_time', { cause: error });
      if (codeOf(error) !== 'ERR_WORKER_OUT_OF_MEMORY') throw error;
      throw new Error('the mail needed more than limits.thread_memory', { cause: error });
    } finally {
      clearTimeout(timer);
    }
  }

  async #run(task: Task, isUrgent: boolean): Promise<Opened | Outgoing> {
    if (this.#free > 0) this.#free--;
    else
      await new Promise<void>((resolve) => (isUrgent ? this.#waiting.unshift(resolve) : this.#waiting.push(resolve)));
    try {
      const result = await this.#runNow(task);
      if ('setupError' in result) throw new SetupError(result.setupError);
      return result.value;
    } finally {
      const next = this.#waiting.shift();
      if (next) next();
      else this.#free++;
    }
  }

  open(mail: Exclude<Task, { answer: Answer }>): Promise<Opened> {
    return this.#run(mail, false) as Promise<Opened>;
  }

  /** Answers go first, so that mails which have begun are finished before new ones begin. */
  compose(answer: Answer): Promise<Outgoing> {
    return this.#run({ answer }, true) as Promise<Outgoing>;
  }

  async close(): Promise<void> {
    await this.#current.pool.destroy();
  }
}
