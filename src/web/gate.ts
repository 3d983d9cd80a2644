// The limits on whatever makes the service work: the rate for each client, the size of a body, and the turns.
import type { IncomingMessage } from 'node:http';
import type { Config } from '../config/schema.ts';
import { Bodies, SMALL_BODY } from './body.ts';
import { Allowances, clientOf } from './clients.ts';
import { Rejection, unavailable, type Reply } from './site.ts';
import { Turns } from './turns.ts';

/** Uploads wait apart, so that they hold up no confirmation. */
export type Line = 'uploads' | 'answers';

/** Work counts as one more request for each such time, or one client could use up all turns with a few large keys. */
const MS_PER_REQUEST = 200;

const tooOften = (): Rejection =>
  new Rejection('too-often', 'too many requests have come from your address; wait a minute');

export class Gate {
  readonly #settings: Config['web'];
  readonly #allowances: Allowances;
  readonly #bodies = new Bodies();
  readonly #turns: Record<Line, Turns>;

  constructor(settings: Config['web']) {
    this.#settings = settings;
    this.#allowances = new Allowances(settings.requests_per_minute);
    this.#turns = { uploads: new Turns(settings.waiting_uploads), answers: new Turns(settings.waiting_uploads) };
  }

  /** Throws a Rejection past any limit. */
  pass(request: IncomingMessage, line: Line, handle: (body: Buffer) => Reply | Promise<Reply>): Promise<Reply> {
    const [allowances, turns] = [this.#allowances, this.#turns[line]];
    const client = clientOf(request, this.#settings.client_header);
    if (!allowances.covers(client, 1)) throw tooOften();
    allowances.charge(client, 1);
    if (turns.isFull) throw unavailable();
    const charge = (ms: number): void => {
      allowances.charge(client, Math.floor(ms / MS_PER_REQUEST));
    };
    return this.#bodies.hold(request, line === 'uploads' ? this.#settings.upload_size : SMALL_BODY, (body) =>
      turns.take(async () => {
        if (!allowances.covers(client, 0)) throw tooOften();
        if (request.socket.destroyed) throw unavailable();
        return handle(body);
      }, charge),
    );
  }
}
