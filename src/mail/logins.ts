// Paces the connections of this whole process to one server. They are opened one at a time, and after a failure none
// is opened until its delay is over or the secret has changed.
import { loginDelay, reconnectDelay } from '../../queue/retry.ts';
import { LoginRefused } from '../base/failure.ts';
import type { Endpoint } from './endpoint.ts';

interface Hold {
  secret: string | undefined;
  error: unknown;
  until: number;
}

export class Logins {
  #turn: Promise<unknown> = Promise.resolve();
  #hold: Hold | undefined;
  #refusals = 0;
  #outages = 0;

  /** Whether the server has refused the last login, and `secret` is not the one that it refused. */
  isWorthTrying(secret: string | undefined): boolean {
    return this.#hold?.error instanceof LoginRefused && this.#hold.secret !== secret;
  }

  /** While there is a hold, it throws the last failure again in place of calling `connect`. */
  attempt<Connection>(secret: string | undefined, connect: () => Promise<Connection>): Promise<Connection> {
    const attempt = this.#turn.then(() => this.#try(secret, connect));
    this.#turn = attempt.catch(() => undefined);
    return attempt;
  }

  async #try<Connection>(secret: string | undefined, connect: () => Promise<Connection>): Promise<Connection> {
    const hold = this.#hold;
    if (hold && hold.secret === secret && performance.now() < hold.until) throw hold.error;
    try {
      const connection = await connect();
      [this.#hold, this.#refusals, this.#outages] = [undefined, 0, 0];
      return connection;
    } catch (error) {
      // A new secret gets its one try, but the count goes on: a second typing error must not bring the ban.
      const delay = error instanceof LoginRefused ? loginDelay(++this.#refusals) : reconnectDelay(++this.#outages);
      this.#hold = { secret, error, until: performance.now() + delay };
      throw error;
    }
  }
}

const servers = new Map<string, Logins>();

/** The watcher, the stages and cleanup each have connections of their own, and the server counts them together. */
export function loginsTo({ host, port, login }: Endpoint): Logins {
  const name = [host, port, login?.user].join(' ');
  const logins = servers.get(name) ?? new Logins();
  servers.set(name, logins);
  return logins;
}
