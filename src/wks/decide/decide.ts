// The second stage, and the only one with state: turns what `open` found into events for the addresses' state machines,
// and what comes of those into answers. It resolves once the changes are durable.
import type { AccountCheck } from '../../accounts/accounts.ts';
import type { Address } from '../../base/address.ts';
import { SetupError } from '../../base/failure.ts';
import { isPresent, unique } from '../../base/lists.ts';
import { isOwnerAddress } from '../../config/domains.ts';
import type { Config } from '../../config/schema.ts';
import { apply } from '../../directory/apply.ts';
import { revoke, type Revoked } from '../../directory/revoke.ts';
import type { Secrets } from '../../directory/secrets.ts';
import { isVisit } from '../../lifecycle/events.ts';
import { isSameMail } from '../../lifecycle/handled.ts';
import type { Store, Transaction } from '../../state/store.ts';
import type { Decision, Opened } from '../messages.ts';
import { answerFor } from './answer.ts';
import { concernsOf, namedIn, originOf } from './concerns.ts';
import { noteBounce } from './deliveries.ts';
import { eventFor } from './facts.ts';
import { withHintsFollowed } from './hints.ts';

export interface Deciding {
  store: Store;
  secrets: Secrets;
  hasAccount: AccountCheck;
}

/** The revocations of one mail, once they are stored. */
export interface Revocations {
  all: Revoked[];
  reported: Revoked[];
  /** Those of which the owner is to be told. */
  told: Revoked[];
}

export const NO_REVOCATIONS: Revocations = { all: [], reported: [], told: [] };

/** New to the store, or brought there by an earlier attempt at this same mail. */
const isNews = ({ isNew, fingerprint, state }: Revoked, { origin }: Opened): boolean =>
  isNew ||
  (state?.handled ?? []).some(
    (each) => each.result === 'revoked' && each.fingerprint === fingerprint && isSameMail(each.mail, origin),
  );

/** Anyone can send an old revocation again, so that is answered only to an owner who asks. */
function isTold(revoked: Revoked, opened: Opened, config: Config): boolean {
  const { address, fingerprint, state } = revoked;
  if (!state || !isOwnerAddress(config, address)) return false;
  if (state.former.includes(fingerprint)) return false;
  const isAsker = opened.origin.from === address && !opened.origin.isAutomatic;
  return isAsker || (isNews(revoked, opened) && state.current !== null);
}

/** `waiting` are addresses for which one of the keys may be pending, beside those that came with the revocations. */
export async function storeRevocations(opened: Opened, store: Store, waiting: Address[] = []): Promise<Revocations> {
  const { origin, revocations } = opened;
  if (!revocations) return NO_REVOCATIONS;
  const mentioned = unique([origin.from, ...namedIn(opened), ...waiting].filter(isPresent));
  const budget = 2 * store.config.limits.self_signatures;
  const revoked = await revoke(store, revocations, { mentioned, budget, origin });
  // A key brings its old revocations along each time that it is submitted.
  const isAlone = namedIn(opened).length === 0 && !opened.withdrawal;
  const reported = revoked.filter((each) => isAlone || isNews(each, opened));
  return { all: revoked, reported, told: reported.filter((each) => isTold(each, opened, store.config)) };
}

export async function nonAccountsIn(opened: Opened, { told }: Revocations, deciding: Deciding): Promise<Set<Address>> {
  const named = namedIn(opened);
  const isIgnored = named.length === 0 && !opened.withdrawal && ['bounce', 'not-wks'].includes(opened.refusal.code);
  const concerned = [...named, ...told.map(({ address }) => address), isIgnored ? undefined : opened.origin.from];
  const addresses = unique(concerned.filter(isPresent)).filter((each) => isOwnerAddress(deciding.store.config, each));
  const verdicts = await Promise.all(addresses.map(async (address) => deciding.hasAccount(address)));
  return new Set(addresses.filter((_, index) => !verdicts[index]));
}

interface Case extends Revocations {
  opened: Opened;
  nonAccounts: ReadonlySet<Address>;
  secrets: Secrets;
}

export async function settle(
  tx: Transaction,
  { opened, reported, told, nonAccounts, secrets }: Case,
): Promise<Decision> {
  if (opened.returned) await noteBounce(tx, opened.returned);
  const { concerns, unrecorded } = concernsOf(tx, opened, { reported, told });
  const decision: Decision = {
    outcomes: [
      ...reported.map(({ address, fingerprint }) => ({ code: 'revoked', fingerprint, address }) as const),
      ...unrecorded,
    ],
    answers: [],
  };
  for (const concern of concerns) {
    const { address } = concern.record.state;
    const origin = 'response' in concern ? originOf(concern.response, opened.origin) : opened.origin;
    const revoked = told.filter((each) => each.address === address);
    const mail = {
      origin,
      hasAccount: !nonAccounts.has(address),
      revoked: revoked.map(({ fingerprint }) => fingerprint),
    };
    const { event, material } = await eventFor(tx, concern, mail);
    const { state, happenings, reply } = await apply(tx, concern.record, event, material);
    decision.outcomes.push(
      ...happenings.map(({ code, detail, fingerprint }) => ({ code, detail, fingerprint, address })),
    );
    if (!reply) continue;
    const answer = await answerFor(tx, state, reply, { origin, revoked });
    // If nothing may sign the answer, the transaction fails here, and the mail waits with nothing used up.
    // A visit cannot wait, but its report of a revocation can, in the outbox.
    const canWait = isVisit(origin) && concern.kind === 'report';
    if (!canWait) await secrets.signerFor(answer.from, tx.now);
    decision.answers.push(answer);
  }
  return decision;
}

export async function decide(found: Opened, deciding: Deciding): Promise<Decision> {
  const { store, secrets } = deciding;
  // Revocations go first and alone, so that nothing which fails later delays them.
  const revocations = await storeRevocations(found, store);
  if (found.obstacle !== undefined) throw new SetupError(found.obstacle);
  const opened = withHintsFollowed(store.view(), found);
  const nonAccounts = await nonAccountsIn(opened, revocations, deciding);
  return store.transact((tx) => settle(tx, { opened, ...revocations, nonAccounts, secrets }));
}
