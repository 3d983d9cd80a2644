// While the MTA refuses our set-up, each retry would be one more refusal in its log. So the mails that it has refused
// take turns to ask, and the others fail as they did before. A new mail always gets its try, as the refusal may be of
// one recipient alone.
import type { Address } from '../base/address.ts';
import { LoginRefused, SetupRefused } from '../base/failure.ts';

const PAUSE_MS = 4000;

/** Longer than a mail waits between its tries. If none has asked by then, those whose turn it is have gone. */
const STALE_MS = 25_000;

export class Probes {
  readonly #refused = new Map<Address, SetupRefused>();
  readonly #haveAsked = new Set<Address>();
  #lastRefusal = 0;
  #probe: Promise<unknown> | undefined;

  #isTurnOf(to: Address): boolean {
    const elapsed = performance.now() - this.#lastRefusal;
    if (elapsed > STALE_MS || this.#haveAsked.size >= this.#refused.size) this.#haveAsked.clear();
    return this.#refused.size === 1 || (elapsed >= PAUSE_MS && !this.#haveAsked.has(to));
  }

  async #try(to: Address, send: () => Promise<void>): Promise<void> {
    try {
      await send();
      this.#refused.clear();
      this.#haveAsked.clear();
    } catch (error) {
      // Logins have a pace of their own.
      if (error instanceof SetupRefused && !(error instanceof LoginRefused)) {
        this.#refused.set(to, error);
        this.#lastRefusal = performance.now();
      } else this.#refused.delete(to);
      throw error;
    }
  }

  async pass(to: Address, send: () => Promise<void>): Promise<void> {
    while (this.#probe && this.#refused.has(to)) await this.#probe;
    const refusal = this.#refused.get(to);
    if (!refusal) return this.#try(to, send);
    if (!this.#isTurnOf(to)) throw refusal;
    this.#haveAsked.add(to);
    const attempt = this.#try(to, send).finally(() => (this.#probe = undefined));
    this.#probe = attempt.catch(() => undefined);
    return attempt;
  }
}
