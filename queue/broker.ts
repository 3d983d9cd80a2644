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

// BullMQ's defaults take up to a minute to notice a dead worker. These take about fifteen seconds.
const LOCK_MS = 10_000;
const STALLED_CHECK_MS = 2000;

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

  /** Starts a worker. Returns the function that stops it once its jobs are done. */
  work<Data>(name: string, concurrency: number, process: (job: Job<Data>) => Promise<void>): () => Promise<void> {
    const worker = new Worker(name, process, {
      connection: this.redis,
      prefix: this.prefix,
      concurrency,
      lockDuration: LOCK_MS,
      stalledInterval: STALLED_CHECK_MS,
      // Consumers deal with a job that keeps stalling. BullMQ would drop it without telling them.
      maxStalledCount: 1000,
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

  async close(): Promise<void> {
    // Workers wait for Redis in order to close, so without it there is nothing to wait for.
    if (this.redis.status === 'ready') {
      await Promise.all([...this.#workers].map((worker) => worker.close()));
      await Promise.all([...this.#queues.values()].map((queue) => queue.close()));
    }
    this.redis.disconnect();
  }
}
