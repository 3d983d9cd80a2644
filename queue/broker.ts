// The connection to Redis, and the BullMQ queues on it. Commands wait while Redis is away. Nothing here is kept once it
// is done, and nothing needs to survive: whoever adds a job must be able to add it again.
import type { ConnectionOptions as TlsOptions } from 'node:tls';
import { Queue, Worker, type Job } from 'bullmq';
import { Redis } from 'ioredis';

export interface BrokerSettings {
  /** A redis:// or rediss:// URL, or the path of a Unix socket. */
  location: string;
  prefix: string;
  password?: string | undefined;
  tls?: TlsOptions | undefined;
}

export interface Consumer<Data> {
  concurrency: number;
  handle: (data: Data) => Promise<void>;
  /** Takes the place of `handle` for a job whose worker has died on it again and again. */
  giveUp?: (data: Data) => Promise<void>;
}

// BullMQ's defaults take up to a minute to notice a dead worker. These take about fifteen seconds.
const LOCK_MS = 10_000;
const STALLED_CHECK_MS = 2000;
const MOST_STALLS = 5;

export function connectRedis({ location, password, tls }: BrokerSettings, isPatient: boolean): Redis {
  return new Redis(location, {
    ...(password && { password }),
    ...(tls && { tls }),
    // Longer than a worker's blocking read, so it ends only a connection that has fallen silent.
    socketTimeout: isPatient ? 15_000 : 5000,
    connectTimeout: 5000,
    maxRetriesPerRequest: isPatient ? null : 0,
    retryStrategy: (attempt) => (isPatient ? Math.min(attempt * 50, 1000) : null),
  });
}

export class Broker {
  readonly redis: Redis;
  readonly prefix: string;
  readonly #onError: (error: Error) => void;
  readonly #queues = new Map<string, Queue>();
  readonly #workers = new Set<Worker>();

  constructor(redis: Redis, prefix: string, onError: (error: Error) => void) {
    this.redis = redis.on('error', onError);
    this.prefix = prefix;
    this.#onError = onError;
  }

  queue(name: string): Queue {
    let queue = this.#queues.get(name);
    if (!queue) {
      queue = new Queue(name, {
        connection: this.redis,
        prefix: this.prefix,
        defaultJobOptions: { removeOnComplete: true, removeOnFail: true },
        streams: { events: { maxLen: 100 } },
      });
      this.#queues.set(name, queue.on('error', this.#onError));
    }
    return queue;
  }

  /** A job whose ID the queue still holds is not added again. */
  async add(name: string, jobs: readonly { id: string; data: unknown }[]): Promise<void> {
    await this.queue(name).addBulk(jobs.map(({ id, data }) => ({ name, data, opts: { jobId: id } })));
  }

  /** Starts a worker. Returns the function that stops it once its jobs are done. */
  consume<Data>(name: string, { concurrency, handle, giveUp = handle }: Consumer<Data>): () => Promise<void> {
    const process = (job: Job<Data>): Promise<void> => (job.stalledCounter > MOST_STALLS ? giveUp : handle)(job.data);
    const worker = new Worker(name, process, {
      connection: this.redis,
      prefix: this.prefix,
      concurrency,
      lockDuration: LOCK_MS,
      stalledInterval: STALLED_CHECK_MS,
      maxStalledCount: MOST_STALLS * 10,
      runRetryDelay: 1000,
    });
    worker.on('error', this.#onError).on('failed', (_, error) => {
      this.#onError(error);
    });
    this.#workers.add(worker);
    return async () => {
      this.#workers.delete(worker);
      await worker.close();
    };
  }

  /** Which of `ids` have a job in any of the queues. A stage adds the next job before its own ends, so none slips by. */
  async holds(names: readonly string[], ids: readonly string[]): Promise<boolean[]> {
    const pipeline = this.redis.pipeline();
    for (const id of ids) pipeline.exists(names.map((name) => `${this.prefix}:${name}:${id}`));
    const replies = (await pipeline.exec()) ?? [];
    return replies.map(([error, count]) => {
      if (error) throw error;
      return count !== 0;
    });
  }

  depth(name: string): Promise<number> {
    return this.queue(name).getJobCountByTypes('waiting', 'active');
  }

  async close(): Promise<void> {
    // Workers wait for Redis in order to close, so without it there is nothing to wait for.
    if (this.redis.status === 'ready') {
      await Promise.all([...this.#workers].map((worker) => worker.close()));
      await Promise.all([...this.#queues.values()].map((queue) => queue.close()));
    }
    this.redis.disconnect();
  }
}
