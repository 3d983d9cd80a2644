// The few facts about a filtered certificate that a page or a key server's index gives.
import type { Fingerprint } from '../pgp/key.ts';
import { judge, type Validity } from './validity.ts';
import type { Vetted } from './vetted.ts';

export interface KeySummary extends Pick<Validity, 'status'> {
  fingerprint: Fingerprint;
  /** As people name it, and by its number. */
  algorithm: string;
  algorithmId: number;
  created: number;
  expires: number | null;
  /** A stranger's text. */
  userId: string;
  canEncrypt: boolean;
}

export function summaryOf(served: Vetted, now: number): KeySummary {
  const { fingerprint, description, algorithm, created } = served.key;
  const { status, expires, recipient } = judge(served, now);
  return {
    fingerprint,
    algorithm: description,
    algorithmId: algorithm,
    created,
    expires: Number.isFinite(expires) ? expires : null,
    userId: served.identities[0]?.userId.toString() ?? '',
    status,
    canEncrypt: recipient !== undefined,
  };
}
