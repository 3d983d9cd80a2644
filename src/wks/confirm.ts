// Checks a response against its request, and carries the request out (webkey-service §4.4). A response that is refused
// leaves the request pending.
import type { Address } from '../base/address.ts';
import { Refusal } from '../base/failure.ts';
import { isoTime } from '../base/time.ts';
import { isSignedBy, judge, recipientOf } from '../cert/validity.ts';
import type { Vetted } from '../cert/vetted.ts';
import { preview, refresh, storedFor } from '../directory/derive.ts';
import { publicationOf, publish, unpublish, type Publication } from '../directory/publish.ts';
import { readBinding } from '../state/bindings.ts';
import type { Event } from '../state/history.ts';
import { removeRequest, requestId, type Request } from '../state/requests.ts';
import type { State } from '../state/store.ts';
import type { Exchange, Happening } from './exchange.ts';
import type { Response } from './messages.ts';

function tell(
  exchange: Exchange,
  address: Address,
  change: Happening,
  language: string | undefined,
  isNews: boolean,
): void {
  const { code, fingerprint = '', replaced = '' } = change;
  const published = replaced ? 'replaced' : 'published';
  const template = code === 'withdrawn' ? code : published;
  exchange.conclude(address, change, { template, values: { fingerprint, replaced }, language, isNews });
}

const changeBy = (exchange: Exchange, address: Address): Event | undefined =>
  exchange.earlier(address).find(({ code }) => code === 'published' || code === 'withdrawn');

export async function publishAndTell(
  exchange: Exchange,
  publication: Publication,
  more: Partial<Happening>,
): Promise<void> {
  const { address, target, language } = publication;
  const before = changeBy(exchange, address);
  // An attempt that died halfway may have made the change already. Then its record knows what was replaced.
  const replaced = (await publish(exchange.state, publication)) ?? before?.replaced;
  tell(
    exchange,
    address,
    { code: 'published', fingerprint: target.key.fingerprint, replaced, ...more },
    language,
    true,
  );
}

/** If this very mail has confirmed before and that still stands, says so again and returns true. It changes no key. */
export async function repeatConfirmation(exchange: Exchange, address: Address): Promise<boolean> {
  const before = changeBy(exchange, address);
  const binding = readBinding(exchange.state, address);
  if (!before || binding?.current !== (before.code === 'published' ? before.fingerprint : null) || !binding) {
    return false;
  }
  await refresh(exchange.state, binding);
  const { code, fingerprint, replaced, request } = before;
  const change = { code, fingerprint, replaced, request, detail: 'the same mail came again' };
  tell(exchange, address, change, binding.language, before.arrival === exchange.origin.arrival);
  return true;
}

async function checkSignature(state: State, { signed }: Response, key: Vetted): Promise<void> {
  if (!signed) {
    if (state.config.require_signed_response) throw new Refusal('signature-required', 'the response is not signed');
    return;
  }
  const bytes = (base64: string): Buffer => Buffer.from(base64, 'base64');
  const document = {
    data: bytes(signed.data),
    metadata: bytes(signed.metadata),
    signatures: signed.signatures.map(bytes),
  };
  if (await isSignedBy(key, document, state.now)) return;
  throw new Refusal('bad-signature', `the response is not validly signed by a signing key of ${key.key.fingerprint}`);
}

async function withdraw(exchange: Exchange, request: Request, response: Response): Promise<void> {
  const { state, origin } = exchange;
  const { address, fingerprint, language } = request;
  // Anyone can ask in the owner's name, so her holiday responder must not be able to agree.
  if (!origin.isAnswerable) throw new Refusal('automatic', 'an automatic reply cannot withdraw a key');
  if ((readBinding(state, address)?.current ?? fingerprint) !== fingerprint) {
    throw new Refusal('not-published', `${fingerprint} is no longer the published key`);
  }
  const served = await storedFor(state, address, fingerprint);
  // A key that has expired or is revoked can sign nothing, and must still be possible to withdraw.
  if (judge(served, state.now).status === 'usable') await checkSignature(state, response, served);
  await unpublish(state, address);
  tell(exchange, address, { code: 'withdrawn', fingerprint, request: requestId(request) }, language, true);
}

export async function confirm(exchange: Exchange, request: Request, response: Response): Promise<void> {
  const { state, origin } = exchange;
  const { address } = request;
  if (state.now >= request.expires) {
    throw new Refusal('request-lapsed', `the request lapsed at ${isoTime(request.expires)}`);
  }
  if (response.form !== request.form) {
    const expected = request.form === 'reply' ? 'an ordinary reply' : `of type application/vnd.gnupg.${request.form}`;
    throw new Refusal('wrong-media-type', `the response must be ${expected}`);
  }
  if (request.purpose === 'withdraw') await withdraw(exchange, request, response);
  else {
    if (!exchange.hasAccount(address)) throw new Refusal('no-account', 'the provider has no such account');
    const publication = publicationOf(address, request.certificates, origin.language ?? request.language);
    const served = await preview(state, address, publication.target);
    // The key may have expired or been revoked since it was submitted.
    recipientOf(served, state.now);
    await checkSignature(state, response, served);
    await publishAndTell(exchange, { ...publication, served }, { request: requestId(request) });
  }
  removeRequest(state, request);
}
