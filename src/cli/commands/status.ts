// wksd status
import { Lease } from '../../../queue/lease.ts';
import { TemporaryFailure } from '../../base/failure.ts';
import { isoTime } from '../../base/time.ts';
import type { Config } from '../../config/schema.ts';
import { withMailbox } from '../../mail/imap.ts';
import { contentsOf, lanesOn } from '../../service/jobs.ts';
import { withBroker } from '../../service/redis.ts';
import { WATCHER_LEASE } from '../../service/standby.ts';
import { addressesWithKeys } from '../../state/addresses.ts';
import { failuresIn } from '../../state/failures.ts';
import { pendingIds } from '../../state/pending.ts';
import { readSubmissionKeys } from '../../state/submission-keys.ts';
import { storeOf } from '../call.ts';
import type { Call } from '../define.ts';
import { Exit } from '../exit.ts';
import { aligned } from '../output.ts';

function countOf<Item>(items: Iterable<Item>, onItem?: (item: Item) => void): number {
  let count = 0;
  for (const item of items) {
    onItem?.(item);
    count++;
  }
  return count;
}

/** A server that is down is part of the status, not a failure to tell it. */
const orUnknown = (error: unknown): null => {
  if (error instanceof TemporaryFailure) return null;
  throw error;
};

const queuesOf = (config: Config): Promise<{ isWatching: boolean; depths: Record<string, number> } | null> =>
  withBroker(config, async (broker) => ({
    isWatching: await new Lease(broker, WATCHER_LEASE).isTaken(),
    depths: Object.fromEntries((await contentsOf(lanesOn(broker))).map(([name, { length }]) => [name, length])),
  })).catch(orUnknown);

const inboxOf = (config: Config): Promise<number | null> =>
  withMailbox(config, async (mailbox) =>
    mailbox.open('inbox').then(async () => (await mailbox.uidsAbove(0)).length),
  ).catch(orUnknown);

export async function status(call: Call): Promise<number> {
  const view = storeOf(call).view();
  const { config } = view;
  const { output } = call;
  const [queues, inbox] = await Promise.all([queuesOf(config), config.imap.url ? inboxOf(config) : null]);
  const domains = [...config.domains.keys()].map((domain) => ({
    domain,
    published: countOf(addressesWithKeys(view, [domain], output.skip), () => {
      output.step('addresses');
    }),
  }));
  const submissionKeys = readSubmissionKeys(config).map(({ address, fingerprint, until }) => ({
    address,
    fingerprint,
    until: until ? isoTime(until) : null,
  }));
  const [pending, failed] = [countOf(pendingIds(config)), failuresIn(view, output.skip).length];
  const watching = queues?.isWatching ?? false;
  output.result(
    { watching, inbox, queues: queues?.depths ?? null, pending, failed, domains, submissionKeys },
    aligned([
      ['Service', watching ? 'watching the inbox' : 'not running'],
      ['Inbox', inbox === null ? `not ${config.imap.url ? 'reachable' : 'configured'}` : `${inbox} mails`],
      [
        'Queues',
        queues
          ? Object.entries(queues.depths)
              .map((depth) => depth.join(' '))
              .join(', ')
          : 'Redis is not reachable',
      ],
      ['Pending requests', pending],
      ['Failed mails', failed],
      ...domains.map(({ domain, published }) => [`Keys at ${domain}`, published]),
      ...submissionKeys.map(({ address, fingerprint, until }) => [
        until ? 'Retired key' : 'Submission key',
        `${fingerprint} ${address}${until ? `, decrypts until ${until}` : ''}`,
      ]),
    ]),
  );
  return Exit.ok;
}
