// Gives failed mails another try, or gives them up.
import type { Folder, Mailbox } from '../mail/imap.ts';
import { digestOf } from '../mail/incoming.ts';
import { readFailure, removeFailure, type Failure } from '../state/failures.ts';
import type { Store } from '../state/store.ts';

/** Moves the mails out of the Failed folder. Returns the failures whose mail was no longer there. */
export async function resolveFailures(
  store: Store,
  mailbox: Mailbox,
  failures: readonly Failure[],
  to: Folder,
): Promise<Failure[]> {
  await mailbox.open('failed');
  const [sizes, digests] = [new Set(failures.map(({ size }) => size)), new Set(failures.map(({ mail }) => mail))];
  const found = new Map<number, string>();
  // UIDs change with a move, so a mail is known by its contents.
  for (const listed of (await mailbox.list(await mailbox.uidsAbove(0))).filter(({ size }) => sizes.has(size))) {
    for (const { uid, source } of await mailbox.fetch([listed])) {
      if (digests.has(digestOf(source))) found.set(uid, digestOf(source));
    }
  }
  await mailbox.move([...found.keys()], to);
  await store.transact((tx) => {
    // A mail that is retried may fail again before this runs. Then the record is a new one, and stays.
    for (const failure of failures) {
      if (readFailure(tx, failure.mail)?.arrival === failure.arrival) removeFailure(tx, failure);
    }
  });
  const present = new Set(found.values());
  return failures.filter(({ mail }) => !present.has(mail));
}
