// When to try again, for every server. Times are in milliseconds. There are three cases:
//
// - A server is away, or refuses something in our set-up. The work waits, and resumes within 30 s of the fault's end.
// - A server refuses our login. The whole process tries seldom, since each try counts towards a ban.
// - A server refuses one mail. That is final.
//
// Deferred work waits outside Redis, so that an outage fills no queue and holds up nothing else.

/** While retries keep failing, only so many are let through each second. Each success lets two more through. */
const PROBES_PER_SECOND = 16;

/** For a mail, or a command, that has failed so often in a row. */
export const backoff = (failures: number): number => Math.min(1000 * 2 ** (failures - 1), 20_000);

/** For a server that has not answered so often in a row. It may add to a mail's backoff, and so is short. */
export const reconnectDelay = (failures: number): number => Math.min(100 * 2 ** (failures - 1), 4000);

/** Never five refusals in ten minutes, at which fail2ban bans by default. */
export const loginDelay = (refusals: number): number => [5000, 20_000][refusals - 1] ?? 300_000;

export class RetrySchedule<Item> {
  readonly #due = new Map<Item, number>();
  #allowance = PROBES_PER_SECOND;
  #refilled = 0;

  defer(item: Item, failures: number, now: number): void {
    this.#due.set(item, now + backoff(failures));
  }

  /** Makes every item due, for when the cause is known to be gone. */
  hurry(): void {
    for (const item of this.#due.keys()) this.#due.set(item, 0);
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
