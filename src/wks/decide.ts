// The second stage, and the only one with state: turns what `open` found into changes and answers. It resolves once the
// changes are durable. Taking the same mail again gives the same nonce and the same result.
import type { Address } from '../base/address.ts';
import { causeOf } from '../base/failure.ts';
import { isPresent, unique } from '../base/lists.ts';
import type { Revocations } from '../cert/revocations.ts';
import { isOwnerAddress } from '../config/domains.ts';
import { revoke } from '../directory/revoke.ts';
import { readBinding } from '../state/bindings.ts';
import type { Event } from '../state/history.ts';
import { findRequest } from '../state/requests.ts';
import type { Store } from '../state/store.ts';
import type { AccountCheck } from './accounts.ts';
import { confirm, repeatConfirmation } from './confirm.ts';
import { Exchange } from './exchange.ts';
import type { Decision, Opened, Response } from './messages.ts';
import { requestPublication, requestWithdrawal } from './request.ts';

export interface Deciding {
  store: Store;
  hasAccount: AccountCheck;
}

/** The addresses that a mail is about, without its sender's. */
const namedIn = ({ responses = [], submissions = [] }: Opened): Address[] =>
  [...responses, ...submissions].map(({ address }) => address);

async function publishRevocations(exchange: Exchange, opened: Opened, revocations: Revocations): Promise<void> {
  const isAlone = namedIn(opened).length === 0;
  const mentioned = unique([opened.origin.from, ...namedIn(opened)]).filter((address) => exchange.isOwner(address));
  for (const { fingerprint, binding, isNew } of await revoke(exchange.state, revocations, mentioned)) {
    const { address, current, language } = binding;
    const isOwnWork = exchange
      .earlier(address)
      .some((event) => event.code === 'revoked' && event.arrival === exchange.origin.arrival);
    const isNews = isNew || isOwnWork;
    // A key brings its old revocations along each time that it is submitted.
    if (!isNews && !isAlone) continue;
    const isWanted = current !== null && exchange.isOwner(address) && (isNews || exchange.origin.isAnswerable);
    const reply = { template: 'revoked', values: { fingerprint }, language } as const;
    // Whoever stole a key can sign any number of revocations, so these notices count towards the hourly limit.
    exchange.conclude(address, { code: 'revoked', fingerprint }, isWanted ? reply : undefined);
  }
}

async function orRefuse(
  exchange: Exchange,
  address: Address,
  about: Pick<Event, 'fingerprint'>,
  work: () => Promise<void>,
): Promise<void> {
  try {
    await work();
  } catch (error) {
    exchange.refuse(address, causeOf(error), about);
  }
}

/** Returns false if none of the nonces is known. */
async function respond(exchange: Exchange, responses: readonly Response[]): Promise<boolean> {
  for (const response of responses.filter(({ address }) => exchange.isOwner(address))) {
    const request = response.nonces
      .map((nonce) => findRequest(exchange.state, response.address, nonce))
      .find(isPresent);
    if (!request) continue;
    await orRefuse(exchange, request.address, { fingerprint: request.fingerprint }, () =>
      confirm(exchange, request, response),
    );
    return true;
  }
  const address = responses[0]?.address;
  return exchange.isOwner(address) && repeatConfirmation(exchange, address);
}

/**
 * Mail programs attach the sender's key unasked. Beside a plain request for removal, the published one means nothing.
 */
function wantsWithdrawal({ state, origin }: Exchange, { withdrawal, submissions = [], revocations }: Opened): boolean {
  if (!withdrawal || !origin.from) return false;
  if (submissions.length === 0) return withdrawal === 'explicit' || !revocations;
  const current = readBinding(state, origin.from)?.current;
  return (
    withdrawal === 'explicit' && submissions.every((each) => 'fingerprint' in each && each.fingerprint === current)
  );
}

async function proceed(exchange: Exchange, opened: Opened, revoked: Decision): Promise<void> {
  const { responses = [], submissions = [], origin } = opened;
  if (await respond(exchange, responses)) return;
  const { from } = origin;
  if (exchange.isOwner(from) && wantsWithdrawal(exchange, opened)) {
    await orRefuse(exchange, from, {}, () => requestWithdrawal(exchange, from));
    return;
  }
  for (const submission of submissions) {
    const about = 'fingerprint' in submission ? { fingerprint: submission.fingerprint } : {};
    try {
      await requestPublication(exchange, submission);
    } catch (error) {
      const cause = causeOf(error);
      // To send a revoked key is how one publishes its revocation, and that has been done.
      const isDone = revoked.outcomes.some(({ address }) => address === submission.address);
      const isDueToRevocation = ['key-revoked', 'key-cannot-encrypt', 'no-valid-user-id'].includes(cause.code);
      if (!isDone || !isDueToRevocation) exchange.refuse(submission.address, cause, about);
    }
  }
  if (submissions.length === 0 && (revoked.outcomes.length === 0 || opened.refusal.code === 'secret-key')) {
    exchange.refuse(responses[0]?.address ?? from, opened.refusal);
  }
}

async function nonAccountsIn(opened: Opened, { store, hasAccount }: Deciding): Promise<Set<Address>> {
  const named = namedIn(opened);
  const isIgnored = named.length === 0 && !opened.withdrawal && ['bounce', 'not-wks'].includes(opened.refusal.code);
  const addresses = unique([...named, isIgnored ? undefined : opened.origin.from].filter(isPresent)).filter((address) =>
    isOwnerAddress(store.config, address),
  );
  const verdicts = await Promise.all(addresses.map(async (address) => hasAccount(address)));
  return new Set(addresses.filter((_, index) => !verdicts[index]));
}

export async function decide(opened: Opened, deciding: Deciding): Promise<Decision> {
  const { origin, revocations } = opened;
  const within = (nonAccounts: Set<Address>, work: (exchange: Exchange) => Promise<void>): Promise<Decision> =>
    deciding.store.transact(async (state) => {
      const exchange = new Exchange(state, origin, nonAccounts);
      await work(exchange);
      return exchange.decision;
    });
  // Revocations go first and alone, so that not even a failing account look-up delays them.
  const revoked = revocations
    ? await within(new Set(), (exchange) => publishRevocations(exchange, opened, revocations))
    : { outcomes: [], answers: [] };
  const rest = await within(await nonAccountsIn(opened, deciding), (exchange) => proceed(exchange, opened, revoked));
  return { outcomes: [...revoked.outcomes, ...rest.outcomes], answers: [...revoked.answers, ...rest.answers] };
}
