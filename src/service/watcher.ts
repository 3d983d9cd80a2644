// Feeds the inbox to the queues, and files each mail away once it is done. The inbox is the record of what remains to
// be done: whatever is lost on the way, in Redis or in a crash, is fetched from it again.
import { setTimeout as sleep } from 'node:timers/promises';
import { Mailbox, type Folder } from '../mail/imap.ts';
import { isAccepted } from '../wks/messages.ts';
import { Backlog } from './backlog.ts';
import { contentsOf, type Jobs } from './jobs.ts';
import { faultReporter } from './log.ts';
import type { Wiring } from './stages.ts';

/** IDLE can die in silence, and some servers have none, so the inbox is also asked this often. */
const POLL_MS = 2000;

/** How long finished mails may gather, so that one command moves many. */
const GATHER_MS = 100;

const LONGEST_RECONNECT_MS = 5000;
const DRAIN_MS = 5000;

const uidsOf = (mails: readonly { uid: number }[]): Set<number> => new Set(mails.map(({ uid }) => uid));

export class Watcher {
  backlog = new Backlog('');
  readonly #wiring: Wiring;
  readonly #reportImap: (error: unknown) => void;
  #mailbox: Mailbox | undefined;
  #stopResults: (() => Promise<void>) | undefined;
  #wake: () => void = () => undefined;
  #missing = new Set<string>();
  #hasNews = false;
  #moveAfter = 0;
  #stopBy = Infinity;

  constructor(wiring: Wiring) {
    this.#wiring = wiring;
    this.#reportImap = faultReporter(wiring.log, 'inbox not available');
  }

  get isConnected(): boolean {
    return this.#mailbox?.isConnected ?? false;
  }

  get #isStopping(): boolean {
    return this.#stopBy !== Infinity;
  }

  /** Runs until `stop`, through any number of connections. */
  async run(): Promise<void> {
    for (let failures = 0; !this.#isStopping; failures++) {
      try {
        const mailbox = (this.#mailbox = new Mailbox(this.#wiring.live.config, () => {
          this.#hasNews = true;
          this.#wake();
        }));
        await mailbox.connect();
        const uidValidity = await mailbox.open('inbox');
        if (uidValidity !== this.backlog.uidValidity) this.backlog = new Backlog(uidValidity);
        this.#wiring.log.info('watching the inbox');
        failures = 0;
        await this.#watch(mailbox);
      } catch (error) {
        this.#reportImap(error);
      }
      this.#mailbox?.close();
      await this.#rest(Math.min(200 * 2 ** failures, LONGEST_RECONNECT_MS));
    }
    await this.#stopResults?.();
  }

  async #rest(milliseconds: number): Promise<void> {
    if (!this.#isStopping) await sleep(milliseconds);
  }

  /** Begins no more mails, and gives those in flight a few seconds to finish. */
  stop(): void {
    this.#stopBy = Math.min(this.#stopBy, performance.now() + DRAIN_MS);
    this.#wake();
  }

  async #watch(mailbox: Mailbox): Promise<void> {
    let pollAt = 0;
    while (!this.#isStopping || (this.backlog.counts.inFlight > 0 && performance.now() < this.#stopBy)) {
      const woken = new Promise<void>((resolve) => (this.#wake = resolve));
      if (performance.now() >= pollAt) {
        await mailbox.poll();
        await this.#recoverLost();
        this.#hasNews = true;
        pollAt = performance.now() + POLL_MS;
      }
      if (this.#hasNews) {
        this.#hasNews = false;
        this.backlog.discover(await mailbox.uidsAbove(this.backlog.highest));
      }
      if (!this.#isStopping) await this.#admit(mailbox);
      // Not sooner, or the results of a predecessor's jobs would come before their mails are known here.
      this.#stopResults ??= this.#wiring.lanes.done.consume({ concurrency: 4, handle: (job) => this.#settle(job) });
      if (performance.now() >= this.#moveAfter) await this.#file(mailbox);
      const timer = setTimeout(this.#wake, this.backlog.finished.size > 0 ? GATHER_MS : 500);
      await woken;
      clearTimeout(timer);
    }
    await this.#file(mailbox);
  }

  async #admit(mailbox: Mailbox): Promise<void> {
    for (const uids of this.backlog.take(performance.now())) {
      const jobs = await this.#fetch(mailbox, uids).catch((error: unknown) => {
        this.#reportImap(error);
        for (const uid of uids) this.backlog.defer(uid, performance.now(), { isSuspect: true });
        return [];
      });
      // When this watcher begins, a predecessor's mails may still be on their way.
      const queued = this.#stopResults ? undefined : await this.#queued();
      await Promise.all(
        jobs.filter(({ ticket }) => !queued?.has(ticket.arrival)).map((job) => this.#wiring.lanes.open.add(job)),
      );
    }
  }

  async #queued(): Promise<Set<string>> {
    return new Set((await contentsOf(this.#wiring.lanes)).flatMap(([, arrivals]) => arrivals));
  }

  async #fetch(mailbox: Mailbox, uids: number[]): Promise<Jobs['open'][]> {
    const { backlog } = this;
    const { limits, request_lifetime } = this.#wiring.live.config;
    const listed = await mailbox.list(uids);
    const fitting = backlog.fitting(listed, limits.mail_size);
    const fetched = await mailbox.fetch(fitting);
    const [present, begun, read] = [uidsOf(listed), uidsOf(fitting), uidsOf(fetched)];
    for (const uid of uids) {
      if (!present.has(uid)) backlog.forget(uid);
      else if (!begun.has(uid)) backlog.discover([uid]);
      else if (!read.has(uid)) backlog.defer(uid, performance.now(), {});
    }
    return fetched.map((mail) => ({
      ticket: backlog.launch(mail, performance.now(), request_lifetime * 1000),
      source: mail.source.toString('base64'),
      tail: mail.tail?.toString('base64'),
    }));
  }

  /**
   * Begins again whatever is in flight and yet in no queue, as after Redis has been emptied. It must be missing twice
   * in a row, since a worker that still has it in hand will pass it on.
   */
  async #recoverLost(): Promise<void> {
    const arrivals = this.backlog.inFlight;
    const queued = arrivals.length > 0 ? await this.#queued() : undefined;
    const missing = arrivals.filter((arrival) => !queued?.has(arrival));
    const lost = missing.flatMap((arrival) =>
      this.#missing.has(arrival) ? (this.backlog.land(arrival)?.uid ?? []) : [],
    );
    this.#missing = new Set(missing);
    if (lost.length > 0) this.#wiring.log.warn({ mails: lost.length }, 'jobs lost in Redis are begun again');
    this.backlog.discover(lost);
  }

  #settle({ ticket, result }: Jobs['done']): Promise<void> {
    const { log, meter } = this.#wiring;
    const flight = this.backlog.land(ticket.arrival);
    if (!flight) return Promise.resolve();
    const mail = { mail: ticket.digest, uid: flight.uid };
    if ('deferred' in result) {
      const attempts = this.backlog.defer(flight.uid, performance.now(), {
        sent: ticket.sent,
        received: flight.received,
      });
      // Ever more rarely, since a long outage would fill the log.
      if (Number.isInteger(Math.log2(attempts))) {
        log.warn({ ...mail, attempts, cause: result.deferred }, 'mail deferred');
      }
      meter.outcome('deferred');
    } else if ('failed' in result) {
      this.backlog.finish(flight.uid, 'failed');
      log.error({ ...mail, cause: result.failed }, 'mail failed');
      meter.outcome('failed');
    } else {
      const folder: Folder = isAccepted(result.outcomes) ? 'processed' : 'rejected';
      this.backlog.finish(flight.uid, folder);
      log.info({ ...mail, outcomes: result.outcomes }, `mail ${folder}`);
      for (const { code } of result.outcomes) meter.outcome(code);
    }
    this.#wake();
    return Promise.resolve();
  }

  /** A folder that takes no mail, as over quota, does not stop the work: its mails stay in the inbox until it does. */
  async #file(mailbox: Mailbox): Promise<void> {
    const { finished } = this.backlog;
    for (const [folder, uids] of [...finished]) {
      this.#moveAfter = Math.max(this.#moveAfter, performance.now() + GATHER_MS);
      const moving = [...uids];
      try {
        await mailbox.move(moving, folder);
        uids.splice(0, moving.length);
        if (uids.length === 0) finished.delete(folder);
      } catch (error) {
        this.#reportImap(error);
        this.#moveAfter = performance.now() + POLL_MS;
      }
    }
  }
}
