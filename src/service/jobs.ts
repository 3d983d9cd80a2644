// The queues between the stages, and what a job in each of them carries. A mail has the same job ID in all of them.
import type { Broker, Consumer } from '../../queue/broker.ts';
import type { Failure } from '../state/failures.ts';
import type { Decision, Opened, Outcome } from '../wks/messages.ts';

/** Travels with a mail from the watcher and back. */
export interface Ticket {
  arrival: string;
  digest: string;
  size: number;
  /** The answers that SMTP has taken in earlier attempts, which are not sent again. */
  sent: string[];
  /** Set once the mail has been deferred for as long as a request lives. */
  isLastTry: boolean;
}

export type Result = { outcomes: Outcome[] } | { deferred: string } | { failed: string };

export interface Jobs {
  open: { ticket: Ticket; source: string };
  decide: { ticket: Ticket; opened: Opened };
  send: { ticket: Ticket; decision: Decision };
  failure: { ticket: Ticket; failure: Pick<Failure, 'stage' | 'cause' | 'addresses'> };
  done: { ticket: Ticket; result: Result };
}

export type QueueName = keyof Jobs;

export const QUEUES: readonly QueueName[] = ['open', 'decide', 'send', 'failure', 'done'];

export const enqueue = <Name extends QueueName>(broker: Broker, name: Name, ...jobs: Jobs[Name][]): Promise<void> =>
  broker.add(
    name,
    jobs.map((data) => ({ id: data.ticket.arrival, data })),
  );

export const consume = <Name extends QueueName>(
  broker: Broker,
  name: Name,
  consumer: Consumer<Jobs[Name]>,
): (() => Promise<void>) => broker.consume(name, consumer);
