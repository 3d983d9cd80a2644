// A backlog that waits in the inbox when the service starts.
import assert from 'node:assert/strict';
import { SUBMISSION } from '../testkit/mails.ts';
import { peakMegabytes } from '../testkit/memory.ts';
import { Provider } from '../testkit/provider.ts';
import { until, withScope } from '../testkit/scope.ts';
import { report, timed } from './figures.ts';
import { curveKeyholders, usersOf } from './publications.ts';

const MAILS = Number(process.env.BACKLOG ?? 50_000);

export const backlog = () =>
  withScope(async (scope) => {
    const { dovecot, relay, redis, wksd } = await Provider.start(scope);
    for (let made = 0; made < MAILS; made += 500) {
      const users = await usersOf(curveKeyholders(500, `user${made}-`), wksd.file(SUBMISSION)!);
      for (const { submission } of users) dovecot.deliver(submission);
    }
    const service = await wksd.serve();
    const seconds = await timed(async () => {
      for (const share of [0.1, 0.5, 1]) {
        await until(
          'the requests',
          () => relay.mails.length >= MAILS * share && (share < 1 || dovecot.count() === 0),
          3600,
        );
        report(`peak memory of serve after ${MAILS * share} mails`, peakMegabytes(service.child.pid!), 'MB');
      }
    });
    assert.equal(new Set(relay.mails.map(({ to }) => to)).size, MAILS);
    report('peak memory of Redis', peakMegabytes(redis.daemon.child.pid!), 'MB');
    report(`${MAILS} submissions answered`, MAILS / seconds, `mails/s, ${relay.mails.length - MAILS} twice`);
  });
