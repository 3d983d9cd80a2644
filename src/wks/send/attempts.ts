// Hands one mail's answers to the MTA, and says what follows from its replies. One answer's fault stops no other.
import { messageOf } from '../../base/failure.ts';
import type { Fate } from '../../lifecycle/events.ts';
import { RecipientRefused } from '../../mail/outbox.ts';
import type { Answer, Delivery, Outcome } from '../messages.ts';

export type Attempt = { answer: Answer } & ({ kind: 'sent' } | { kind: 'refused' | 'fault'; error: unknown });

export async function attemptEach(
  answers: readonly Answer[],
  send: (answer: Answer) => Promise<void>,
): Promise<Attempt[]> {
  const attempts: Attempt[] = [];
  for (const answer of answers) {
    try {
      await send(answer);
      attempts.push({ answer, kind: 'sent' });
    } catch (error) {
      attempts.push({ answer, kind: error instanceof RecipientRefused ? 'refused' : 'fault', error });
    }
  }
  return attempts;
}

export const faultsIn = (attempts: readonly Attempt[]): unknown[] =>
  attempts.flatMap((attempt) => (attempt.kind === 'fault' ? [attempt.error] : []));

function fateOf(attempt: Attempt, comesAgain: boolean): Fate {
  if (attempt.kind === 'sent') return { kind: 'sent' };
  const detail = messageOf(attempt.error);
  if (comesAgain) return { kind: 'deferred', detail };
  return { kind: attempt.kind === 'refused' ? 'recipient-refused' : 'failed', detail };
}

/** The usual case, an answer that is taken at the first attempt, costs no write. Nor does one that stays deferred. */
function isNews({ challenge }: Answer, { kind }: Fate): boolean {
  if (kind === 'sent') return challenge?.mishap !== undefined;
  if (kind === 'deferred') return challenge !== undefined && challenge.mishap !== 'deferred';
  return true;
}

/** What the state must hear of. Nothing is final while the mail `comesAgain`, since all its answers are then tried again. */
export function deliveriesOf(attempts: readonly Attempt[], comesAgain: boolean): Delivery[] {
  return attempts.flatMap((attempt) => {
    const { answer } = attempt;
    const fate = fateOf(attempt, comesAgain);
    return isNews(answer, fate) ? [{ to: answer.to, request: answer.challenge?.request, fate }] : [];
  });
}

const isRequest = ({ code }: Outcome): boolean => code === 'requested' || code === 'withdrawal-requested';

/** A request that the MTA has no mailbox for is a refusal. A change stands though its notice reaches nobody. */
export function outcomesAfter(outcomes: readonly Outcome[], deliveries: readonly Delivery[]): Outcome[] {
  const refusals = deliveries.flatMap(({ to, fate }): Outcome[] =>
    fate.kind === 'recipient-refused' ? [{ code: fate.kind, detail: fate.detail, address: to }] : [],
  );
  const isVoid = (outcome: Outcome): boolean =>
    isRequest(outcome) && refusals.some(({ address }) => address === outcome.address);
  return [...outcomes.filter((outcome) => !isVoid(outcome)), ...refusals];
}
