// When to try deferred work again. Deferred work waits outside Redis, so that an outage fills no queue and holds up
// nothing else. Times are in milliseconds.

const FIRST_DELAY = 1000;

/** Short enough that work resumes within 30 s of a fault's end. */
const LONGEST_DELAY = 20_000;

/** While retries keep failing, only so many are let through each second. Each success lets two more through. */
const PROBES_PER_SECOND = 16;

export const backoff = (failures: number): number => Math.min(FIRST_DELAY * 2 ** (failures - 1), LONGEST_DELAY);

export class RetrySchedule<Item> {
  readonly #due = new Map<Item, number>();
  #allowance = PROBES_PER_SECOND;
  #refilled = 0;

  defer(item: Item, failures: number, now: number): void {
    this.#due.set(item, now + backoff(failures));
  }

  succeeded(): void {
    this.#allowance += 2;
  }

  /** Takes out up to `most` items that are due, those that have waited longest first. */
  take(most: number, now: number): Item[] {
    if (now - this.#refilled >= 1000) {
      this.#allowance = Math.max(this.#allowance, PROBES_PER_SECOND);
      this.#refilled = now;
    }
    const taken: Item[] = [];
    for (const [item, due] of this.#due) {
      if (taken.length >= Math.min(most, this.#allowance)) break;
      if (due <= now) taken.push(item);
    }
    for (const item of taken) this.#due.delete(item);
    this.#allowance -= taken.length;
    return taken;
  }
}
