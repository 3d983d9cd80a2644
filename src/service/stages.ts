// Joins the stages with queues. A stage hands each mail on exactly once: to the next stage, or back to the watcher
// as done, deferred or failed.
import type { Broker } from '../../queue/broker.ts';
import type { Address } from '../base/address.ts';
import { SetupError, isTemporary, messageOf } from '../base/failure.ts';
import { unique } from '../base/lists.ts';
import { isServed } from '../config/domains.ts';
import type { Config } from '../config/schema.ts';
import { applyTo } from '../directory/apply.ts';
import { Secrets } from '../directory/secrets.ts';
import { Undeliverable, type Outbox } from '../mail/outbox.ts';
import { addFailure } from '../state/failures.ts';
import type { Store } from '../state/store.ts';
import { accountCheck } from '../wks/decide/accounts.ts';
import { decide } from '../wks/decide/decide.ts';
import { type Jobs, type Lanes, type Ticket } from './jobs.ts';
import type { LiveConfig } from './live-config.ts';
import type { Log } from './log.ts';
import type { Meter } from './meter.ts';
import type { Threads } from './threads.ts';

export interface Wiring {
  broker: Broker;
  lanes: Lanes;
  live: LiveConfig;
  log: Log;
  meter: Meter;
}

type Stage = 'open' | 'decide' | 'send';

/** Adds the next job. It runs outside the stage's own error handling: trouble with Redis is not the mail's fault. */
type Next = () => Promise<void>;

/** A fault in the set-up is mended by the operator, and the mail waits for that as it would for a server. */
const canWait = (error: unknown): boolean => isTemporary(error) || error instanceof SetupError;

function setback({ lanes, log }: Wiring, stage: Stage, ticket: Ticket, error: unknown, addresses: Address[]): Next {
  const cause = messageOf(error);
  if (canWait(error) && !ticket.isLastTry) return () => lanes.done.add({ ticket, result: { deferred: cause } });
  const isBug = !canWait(error) && !(error instanceof Undeliverable);
  if (isBug) {
    log.error({ mail: ticket.digest, stage, stack: error instanceof Error ? error.stack : cause }, 'stage failed');
  }
  return () => lanes.failure.add({ ticket, failure: { stage, cause, addresses } });
}

function runStage<Name extends Stage>(
  wiring: Wiring,
  stage: Name,
  concurrency: number,
  work: (job: Jobs[Name]) => Promise<Next>,
): void {
  const addressesOf = (job: Jobs[Stage]): Address[] =>
    'opened' in job && job.opened.origin.from ? [job.opened.origin.from] : [];
  wiring.lanes[stage].consume({
    concurrency,
    async handle(job) {
      const start = performance.now();
      const next = await work(job).catch((error: unknown) =>
        setback(wiring, stage, job.ticket, error, addressesOf(job)),
      );
      wiring.meter.stage(stage, (performance.now() - start) / 1000);
      await next();
    },
    giveUp: (job) =>
      setback(wiring, stage, job.ticket, new Error('its worker died on it repeatedly'), addressesOf(job))(),
  });
}

export function runOpen(wiring: Wiring, threads: Threads): void {
  runStage(wiring, 'open', wiring.live.config.threads * 4, async ({ ticket, source, tail }) => {
    const opened = await threads.open({ arrival: ticket.arrival, size: ticket.size, source, tail });
    return () => wiring.lanes.decide.add({ ticket, opened });
  });
}

export function runDecide(wiring: Wiring, store: Store): void {
  const { lanes, live } = wiring;
  let accounts: { config: Config; check: ReturnType<typeof accountCheck> } | undefined;
  const secrets = new Secrets(store.config);
  // Many at once, so that they share their fsyncs.
  runStage(wiring, 'decide', 32, async ({ ticket, opened }) => {
    const config = (store.config = live.refresh());
    if (accounts?.config !== config) accounts = { config, check: accountCheck(config) };
    const decision = await decide(opened, { store, secrets, hasAccount: accounts.check });
    if (decision.answers.length > 0) return () => lanes.send.add({ ticket, decision });
    return () => lanes.done.add({ ticket, result: { outcomes: decision.outcomes } });
  });
  lanes.failure.consume({
    concurrency: 16,
    async handle({ ticket, failure }) {
      const recorded = store.transact((tx) => {
        addFailure(tx, {
          mail: ticket.digest,
          arrival: ticket.arrival,
          size: ticket.size,
          at: tx.now,
          ...failure,
        });
      });
      const result = await recorded.then(
        () => ({ failed: failure.cause }),
        (error: unknown) => ({ deferred: messageOf(error) }),
      );
      const noted = store.transact(async (tx) => {
        const event = { kind: 'undeliverable', arrival: ticket.arrival, detail: failure.cause } as const;
        for (const address of failure.addresses) if (isServed(tx.config, address)) await applyTo(tx, address, event);
      });
      // A damaged record may be the very cause of the failure.
      await noted.catch(() => undefined);
      await lanes.done.add({ ticket, result });
    },
  });
}

export function runSend(wiring: Wiring, threads: Threads, mailer: Outbox): void {
  runStage(wiring, 'send', wiring.live.config.smtp.connections * 2, async ({ ticket, decision }) => {
    const faults: { to: Address; error: unknown }[] = [];
    for (const answer of decision.answers.filter(({ id }) => !ticket.sent.includes(id))) {
      try {
        await mailer.send(await threads.compose(answer));
        ticket.sent.push(answer.id);
      } catch (error) {
        faults.push({ to: answer.to, error });
      }
    }
    // One recipient's refusal must not end the attempts for another.
    const fault = faults.find(({ error }) => canWait(error)) ?? faults[0];
    if (fault) return setback(wiring, 'send', ticket, fault.error, unique(faults.map(({ to }) => to)));
    return () => wiring.lanes.done.add({ ticket, result: { outcomes: decision.outcomes } });
  });
}
