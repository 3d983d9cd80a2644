// Turns the state machine's reply into the job for `send`. It looks at what is really served before any text says so.
import { hash } from 'node:crypto';
import type { Address } from '../../base/address.ts';
import { SetupError, faultOf } from '../../base/failure.ts';
import { isoTime } from '../../base/time.ts';
import { isRevoked } from '../../cert/validity.ts';
import { policyFor } from '../../config/domains.ts';
import { actuallyServed, isPublished, storedFor } from '../../directory/derive.ts';
import { isShownIn, type Revoked } from '../../directory/revoke.ts';
import type { Notice, Origin, Reply } from '../../lifecycle/events.ts';
import type { AddressState, Request } from '../../lifecycle/state.ts';
import type { Fingerprint } from '../../pgp/key.ts';
import type { Transaction } from '../../state/store.ts';
import type { Answer, Challenge, Passage } from '../messages.ts';

/** A request must stay short enough for clients to read. */
const MOST_KEYS_NAMED = 5;

export function templateFor({ purpose, form }: Request): Passage['template'] {
  if (form !== 'reply') return 'request';
  return purpose === 'publish' ? 'request-by-reply' : 'withdrawal-request';
}

/** With a request in it, nobody can guess it who has not seen the mail. */
export const answerId = (arrival: string, address: Address, template: Passage['template'], request = ''): string =>
  hash('sha256', [arrival, address, template, request].join('\n')).slice(0, 32);

function passageOf(notice: Notice): Passage {
  switch (notice.kind) {
    case 'request': {
      const { fingerprint, expires } = notice.request;
      return { template: templateFor(notice.request), values: { fingerprint, expires: isoTime(expires) } };
    }
    case 'published': {
      const { fingerprint, replaced } = notice;
      return replaced
        ? { template: 'replaced', values: { fingerprint, replaced } }
        : { template: 'published', values: { fingerprint } };
    }
    case 'withdrawn':
      return { template: 'withdrawn', values: { fingerprint: notice.fingerprint } };
    case 'refused':
      return {
        template: 'refused',
        values: { code: notice.cause.code, detail: notice.cause.detail, variant: notice.cause.variant ?? '' },
      };
  }
}

/** The key of which a text might say that it stays valid, or should be revoked. */
function keyLeftBy(notice: Notice): Fingerprint | undefined {
  if (notice.kind === 'published') return notice.replaced;
  if (notice.kind === 'withdrawn') return notice.fingerprint;
  return notice.kind === 'request' && notice.request.purpose === 'withdraw' ? notice.request.fingerprint : undefined;
}

async function isAboutRevokedKey(tx: Transaction, address: Address, notice: Notice): Promise<boolean> {
  const fingerprint = keyLeftBy(notice);
  const key = fingerprint && (await storedFor(tx, address, fingerprint).catch(faultOf));
  return key !== undefined && !(key instanceof SetupError) && isRevoked(key, tx.now);
}

function challengeOf(notice: Notice | undefined, webUrl: string | undefined): Challenge | undefined {
  if (notice?.kind !== 'request') return undefined;
  const { id, form, nonce, mishap } = notice.request;
  // The text of a WKS client's request is not encrypted.
  const link = webUrl && form === 'reply' ? `${webUrl}/confirm/${nonce}` : undefined;
  return { request: id, form, nonce, link, mishap: mishap?.kind, ...notice.reach };
}

async function revocationPassages(
  tx: Transaction,
  state: AddressState,
  revoked: readonly Revoked[],
): Promise<Passage[]> {
  if (revoked.length === 0) return [];
  const file = await actuallyServed(tx, state);
  const listing = (template: Passage['template'], keys: readonly Revoked[]): Passage[] => {
    const lines = keys.slice(0, MOST_KEYS_NAMED).map(({ fingerprint }): string => fingerprint);
    if (keys.length > MOST_KEYS_NAMED) lines.push(`(+${keys.length - MOST_KEYS_NAMED})`);
    return keys.length > 0 ? [{ template, values: { fingerprint: lines.join('\n    ') } }] : [];
  };
  const shown = revoked.filter((each) => isShownIn(file, each));
  const stored = revoked.filter((each) => !shown.includes(each));
  return [...listing('revoked', shown), ...listing('revocation-stored', stored)];
}

export async function answerFor(
  tx: Transaction,
  state: AddressState,
  { notice, language }: Reply,
  { origin, revoked }: { origin: Origin; revoked: readonly Revoked[] },
): Promise<Answer> {
  const { address } = state;
  if (notice?.kind === 'published' && !(await isPublished(tx, state))) {
    throw new SetupError(`${notice.fingerprint} cannot be served for ${address}: "wksd verify" says why`);
  }
  const [first, ...others] = [
    ...(notice ? [{ ...passageOf(notice), isRevoked: await isAboutRevokedKey(tx, address, notice) }] : []),
    ...(await revocationPassages(tx, state, revoked)),
  ];
  if (!first) throw new Error('a reply has nothing to say');
  const challenge = challengeOf(notice, origin.webUrl ?? tx.config.web.url);
  return {
    id: answerId(origin.arrival, address, first.template, challenge?.request),
    from: policyFor(tx.config, address).submission_address,
    to: address,
    passages: [first, ...others],
    language,
    inReplyTo: origin.messageId,
    challenge,
  };
}
