// Follows up what a person's mail only hints at, with the state at hand: which address's request a reply is about, and
// whether a mail that has nothing to act on is a slip in answering one. It only reads, and grants nothing.
import type { Address } from '../../base/address.ts';
import { SetupError, orFault } from '../../base/failure.ts';
import { isPresent, unique } from '../../base/lists.ts';
import { isOwnerAddress } from '../../config/domains.ts';
import { handledAs } from '../../lifecycle/handled.ts';
import { requestId, requestWith, type AddressState } from '../../lifecycle/state.ts';
import { readAddress } from '../../state/addresses.ts';
import { addressOfPending } from '../../state/pending.ts';
import type { Transaction } from '../../state/store.ts';
import { NO_CODE, NotEncrypted } from '../causes.ts';
import type { Opened, Response } from '../messages.ts';
import { originOf } from './concerns.ts';

function stateOf(view: Transaction, address: Address | undefined): AddressState | undefined {
  const record =
    address && isOwnerAddress(view.config, address) ? orFault(() => readAddress(view, address)) : undefined;
  return record instanceof SetupError ? undefined : record?.state;
}

/** A request of format 1 is found only by way of its address, which a reply is sent from or quotes. */
const statesNamedIn = (view: Transaction, { origin, hints }: Opened): AddressState[] =>
  unique([origin.from, ...hints.addresses])
    .map((address) => stateOf(view, address))
    .filter(isPresent);

function askedWith(view: Transaction, nonces: readonly string[], named: readonly AddressState[]): Address | undefined {
  const asked = named.find((state) => nonces.some((nonce) => requestWith(state, nonce)));
  return asked?.address ?? nonces.map((nonce) => addressOfPending(view, requestId(nonce))).find(isPresent);
}

/** The owner of an alias replies from her main address. */
function addressed(view: Transaction, response: Response, opened: Opened): Response {
  if (response.form !== 'reply') return response;
  const named = statesNamedIn(view, opened);
  const answered = named.find((state) => handledAs(state, originOf(response, opened.origin)));
  return { ...response, address: askedWith(view, response.nonces, named) ?? answered?.address ?? response.address };
}

function exposesCode(view: Transaction, opened: Opened): boolean {
  const { exposedNonces } = opened.hints;
  const isUnexplained = ['not-wks', 'no-key', 'not-encrypted'].includes(opened.refusal.code);
  return isUnexplained && exposedNonces.length > 0 && !!askedWith(view, exposedNonces, statesNamedIn(view, opened));
}

function lacksCode(view: Transaction, { origin, hints, withdrawal, refusal, submissions }: Opened): boolean {
  const hasNothingElse =
    !withdrawal && (hints.hasOnlyHeaderKey || (refusal.code === 'no-key' && submissions.length === 0));
  if (!hints.isReply || !hasNothingElse) return false;
  return (
    stateOf(view, origin.from)?.requests.some(({ form, expires }) => form === 'reply' && view.now < expires) ?? false
  );
}

export function withHintsFollowed(view: Transaction, opened: Opened): Opened {
  if (opened.responses.length > 0) {
    return { ...opened, responses: opened.responses.map((each) => addressed(view, each, opened)) };
  }
  const submissions = opened.hints.hasOnlyHeaderKey ? [] : opened.submissions;
  if (exposesCode(view, opened)) return { ...opened, submissions, refusal: NotEncrypted.reply };
  if (lacksCode(view, opened)) return { ...opened, submissions, refusal: NO_CODE };
  return opened;
}
