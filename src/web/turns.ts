// Keeps strangers' work from taking the machine. It is done one piece at a time, and each piece is followed by a rest
// in proportion to the time that it took, so that look-ups and mail keep most of every core however many ask.
import { unavailable } from './site.ts';

const REST_PER_WORK = 3;

/** Work that takes longer is waiting for a server, and need not hold up the next. */
const LONGEST_WORK_MS = 3000;

/** A client gives up at about 30 s, and the work itself may take half of that. */
const LONGEST_WAIT_MS = 12_000;

export class Turns {
  readonly #most: number;
  readonly #waiting: (() => void)[] = [];
  #isTaken = false;

  /** `most` is how many may wait. */
  constructor(most: number) {
    this.#most = most;
  }

  get isFull(): boolean {
    return this.#waiting.length >= this.#most;
  }

  async #wait(): Promise<void> {
    if (this.isFull) throw unavailable();
    await new Promise<void>((resolve, reject) => {
      const begin = (): void => {
        clearTimeout(timer);
        resolve();
      };
      const timer = setTimeout(() => {
        this.#waiting.splice(this.#waiting.indexOf(begin), 1);
        reject(unavailable());
      }, LONGEST_WAIT_MS);
      this.#waiting.push(begin);
    });
  }

  readonly #passOn = (): void => {
    const next = this.#waiting.shift();
    this.#isTaken = next !== undefined;
    next?.();
  };

  /** Throws a Rejection if too many wait, or for too long. */
  async take<Result>(work: () => Promise<Result>): Promise<Result> {
    if (this.#isTaken) await this.#wait();
    this.#isTaken = true;
    const start = performance.now();
    let isOverdue = false;
    const overdue = setTimeout(() => {
      isOverdue = true;
      this.#passOn();
    }, LONGEST_WORK_MS);
    return work().finally(() => {
      clearTimeout(overdue);
      if (!isOverdue) setTimeout(this.#passOn, (performance.now() - start) * REST_PER_WORK).unref();
    });
  }
}
