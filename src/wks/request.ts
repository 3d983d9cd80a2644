// Answers a submission or a wish to withdraw with a confirmation request (webkey-service §4.3).
import { mailboxOf, type Address } from '../base/address.ts';
import { Refusal } from '../base/failure.ts';
import { isoTime } from '../base/time.ts';
import { withinLimit } from '../cert/filter.ts';
import { judge, recipientOf } from '../cert/validity.ts';
import type { Vetted } from '../cert/vetted.ts';
import { policyFor } from '../config/domains.ts';
import { preview, storedFor } from '../directory/derive.ts';
import { publicationOf } from '../directory/publish.ts';
import { readBinding } from '../state/bindings.ts';
import { eventsOf } from '../state/history.ts';
import { addRequest, newNonce, readRequest, requestId, type Request } from '../state/requests.ts';
import { publishAndTell } from './confirm.ts';
import type { Exchange } from './exchange.ts';
import type { Submission } from './messages.ts';

type Ask = Pick<Request, 'purpose' | 'address' | 'fingerprint' | 'form' | 'certificates'>;

function checkSender(exchange: Exchange, address: Address): void {
  if (!exchange.origin.isAnswerable) throw new Refusal('automatic', 'the mail was sent by an automaton or a list');
  if (!exchange.hasAccount(address)) throw new Refusal('no-account', 'the provider has no such account');
}

/** A mail that comes again gets its first nonce again, for as long as that request is pending. */
function ask(exchange: Exchange, asked: Ask, served: Vetted): void {
  const { state, origin } = exchange;
  const { address, fingerprint, purpose, form } = asked;
  const code = purpose === 'publish' ? 'requested' : 'withdrawal-requested';
  const before = exchange.earlier(address).find((event) => event.code === code);
  const pending = before?.request ? readRequest(state, before.request) : undefined;
  const isSettled = eventsOf(state, address).some((event) => event.request === before?.request && event.code !== code);
  if (before?.arrival === origin.arrival && !pending && isSettled) {
    exchange.conclude(address, { code, fingerprint, request: before.request });
    return;
  }
  if (!exchange.mayMail(address, code)) {
    throw new Refusal(
      'rate-limited',
      `the address has had ${state.config.limits.mails_per_hour} mails within the hour`,
    );
  }
  const dates = { created: state.now, expires: state.now + state.config.request_lifetime };
  const isPending = pending && state.now < pending.expires;
  const request = isPending ? pending : { ...asked, ...dates, nonce: newNonce(), language: origin.language };
  if (!isPending) addRequest(state, request);

  const { recipient } = judge(served, state.now);
  const byReply = purpose === 'publish' ? 'request-by-reply' : 'withdrawal-request';
  exchange.conclude(
    address,
    { code, fingerprint, request: requestId(request) },
    {
      template: form === 'reply' ? byReply : 'request',
      values: { fingerprint, expires: isoTime(request.expires) },
      challenge: {
        form,
        nonce: request.nonce,
        mailbox: served.identities[0] ? mailboxOf(served.identities[0].userId) : address,
        recipient: recipient && { ...recipient, key: recipient.key.body.toString('base64') },
      },
    },
  );
}

/** Throws a Refusal if the key is not fit to be published, also by what the store knows of it. */
export async function requestPublication(exchange: Exchange, submission: Submission): Promise<void> {
  const { state, origin } = exchange;
  const { address } = submission;
  checkSender(exchange, address);
  if ('refusal' in submission) throw new Refusal(submission.refusal.code, submission.refusal.detail);
  const publication = publicationOf(address, submission.certificates, origin.language);
  const served = await preview(state, address, publication.target);
  recipientOf(withinLimit(served, state.config.limits.published_size), state.now);
  if (policyFor(state.config, address).auth_submit && origin.isAuthenticated && origin.from === address) {
    await publishAndTell(exchange, { ...publication, served }, { detail: 'the sender was logged in (auth-submit)' });
  } else {
    ask(exchange, { ...submission, purpose: 'publish' }, served);
  }
}

export async function requestWithdrawal(exchange: Exchange, address: Address): Promise<void> {
  checkSender(exchange, address);
  const fingerprint = readBinding(exchange.state, address)?.current;
  if (!fingerprint) throw new Refusal('not-published', 'no key is published for this address');
  const served = await storedFor(exchange.state, address, fingerprint);
  ask(exchange, { purpose: 'withdraw', address, fingerprint, form: 'reply', certificates: [] }, served);
}
