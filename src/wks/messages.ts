// What passes between the stages. All of it is plain JSON, with bytes in base64, so that it can cross Redis.
import type { Address } from '../base/address.ts';
import { isRefusalCode, type Cause } from '../base/failure.ts';
import type { Revocations } from '../cert/revocations.ts';
import type { TemplateName } from '../mail/templates.ts';
import type { Recipient } from '../pgp/engine.ts';
import type { Fingerprint } from '../pgp/key.ts';
import type { Event } from '../state/history.ts';
import type { Form } from '../state/requests.ts';

export interface Origin {
  arrival: string;
  digest: string;
  from: Address | undefined;
  language: string | undefined;
  messageId: string | undefined;
  /** False for automatic mail, which may confirm or revoke but gets neither a request nor a refusal. */
  isAnswerable: boolean;
  /** Whether the provider's MTA says that the sender logged in as `from`. */
  isAuthenticated: boolean;
}

export type Submission = { address: Address } & (
  | { refusal: Cause }
  | {
      form: Form;
      fingerprint: Fingerprint;
      /** Vetted: the target key, then the address's revoked keys. */
      certificates: string[];
    }
);

/** A response, or a reply with words in it that could be a nonce. */
export interface Response {
  form: Form;
  address: Address;
  nonces: string[];
  /** Present if the part with the nonce was signed in any way. */
  signed: { data: string; metadata: string; signatures: string[] } | undefined;
}

/** What `open` found in a mail. Only the state can tell which of it applies. */
export interface Opened {
  origin: Origin;
  revocations?: Revocations | undefined;
  responses?: Response[];
  /** "explicit" where the mail begins with the word; "mentioned" gives way to an attached key. */
  withdrawal?: 'explicit' | 'mentioned' | undefined;
  submissions?: Submission[];
  /** The verdict if none of the above applies. */
  refusal: Cause;
}

export interface Challenge {
  form: Form;
  nonce: string;
  /** The address as the User ID spells it. */
  mailbox: string;
  /** Absent only when the key to be withdrawn can no longer be encrypted to. */
  recipient: (Omit<Recipient, 'key'> & { key: string }) | undefined;
}

export interface Answer {
  /** The same for every repeat of this answer to this delivery. */
  id: string;
  from: Address;
  to: Address;
  template: TemplateName;
  values: Record<string, string>;
  language: string | undefined;
  inReplyTo: string | undefined;
  challenge?: Challenge | undefined;
}

export type Outcome = Pick<Event, 'code' | 'detail' | 'fingerprint'> & { address?: Address | undefined };

export interface Decision {
  outcomes: Outcome[];
  answers: Answer[];
}

export const isAccepted = (outcomes: readonly Outcome[]): boolean => outcomes.some(({ code }) => !isRefusalCode(code));
