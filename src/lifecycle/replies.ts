// The one gate through which a reply leaves, and the hourly limit that it keeps.
import { isExplained, type Cause } from '../base/failure.ts';
import { HOUR } from '../base/time.ts';
import type { Fingerprint } from '../pgp/key.ts';
import { isVisit, type Mail, type Notice, type Rules, type Transition } from './events.ts';
import type { AddressState, Sent } from './state.ts';

/** What a mail comes to, before it is settled whether it may be answered. */
export interface Verdict extends Omit<Transition, 'reply'> {
  notice?: Notice | undefined;
  /** For when the mail names none. */
  language?: string | undefined;
  /** Set if the notice tells of a change that the owner has made. No stranger can cause that, so no limit applies. */
  isOwnersDoing?: boolean;
}

/** A bound for when the clock has been far ahead, and entries never grow old. */
const MOST_SENT = 1000;

/** A revoked key is refused for these causes too, and to send it is how one publishes its revocation. */
const DUE_TO_REVOCATION: readonly Cause['code'][] = ['key-revoked', 'key-cannot-encrypt', 'no-valid-user-id'];

export function refuse(state: AddressState, mail: Mail, cause: Cause, fingerprint?: Fingerprint): Verdict {
  const isJustRevoked = fingerprint ? mail.revoked.includes(fingerprint) : mail.revoked.length > 0;
  const isDueToRevocation = DUE_TO_REVOCATION.includes(cause.code) && cause.variant !== 'subkey-defective';
  if (isJustRevoked && isDueToRevocation) return { state, happenings: [] };
  // A visitor reads the cause in the reply to her request.
  const isAnswered = isExplained(cause.code) && !mail.origin.isAutomatic && !isVisit(mail.origin);
  return {
    state,
    happenings: [{ code: cause.code, detail: cause.detail, fingerprint }],
    notice: isAnswered ? { kind: 'refused', cause } : undefined,
  };
}

export const sentFor = ({ sent }: AddressState, { origin }: Mail): Sent | undefined =>
  sent.find(({ arrival }) => arrival === origin.arrival);

/** An answer that this delivery was granted before is not counted again: it may never have been sent. */
export function mayMail(state: AddressState, mail: Mail, { now, mailsPerHour }: Rules): boolean {
  if (sentFor(state, mail)) return true;
  const counted = state.sent.filter(({ at, isConfirmed }) => !isConfirmed && at > now - HOUR && at <= now);
  return counted.length < mailsPerHour;
}

/** A delivery is worked on for as long as a request lives, and its entry is needed until then. */
export const recentlySent = (sent: readonly Sent[], rules: Rules): Sent[] =>
  sent
    .filter(({ at }) => at > rules.now - Math.max(rules.requestLifetime, HOUR))
    .slice(-Math.max(MOST_SENT, rules.mailsPerHour));

function withSent(state: AddressState, mail: Mail, notice: Notice | undefined, rules: Rules): AddressState {
  const before = sentFor(state, mail);
  const request = notice?.kind === 'request' ? notice.request.id : before?.request;
  const entry = { at: rules.now, arrival: mail.origin.arrival, ...before, request };
  return { ...state, sent: recentlySent([...state.sent.filter((each) => each !== before), entry], rules) };
}

export function withRequestConfirmed(state: AddressState, id: string): AddressState {
  const first = state.sent.find(({ request }) => request === id);
  return {
    ...state,
    requests: state.requests.filter((request) => request.id !== id),
    sent: state.sent.map((each) => (each === first ? { ...each, isConfirmed: true } : each)),
  };
}

export function answer(verdict: Verdict, mail: Mail, rules: Rules): Transition {
  const { notice, language, isOwnersDoing, ...silent } = verdict;
  const { state } = verdict;
  if (!notice && mail.revoked.length === 0) return silent;
  if (!mail.hasAccount) return silent;
  const reply = { notice, revoked: mail.revoked, language: mail.origin.language ?? language ?? state.language };
  if (isOwnersDoing) return { ...silent, reply };
  if (!mayMail(state, mail, rules)) return silent;
  return { ...silent, state: withSent(state, mail, notice, rules), reply };
}
