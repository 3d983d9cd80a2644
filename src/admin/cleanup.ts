// The periodic chores. Each goes on when another fails, holds the state's lock only for a few records at a time, and
// looks at a record again under the lock before changing it.
import fs from 'node:fs';
import path from 'node:path';
import { setImmediate as breathe } from 'node:timers/promises';
import { messageOf } from '../base/failure.ts';
import { chunksOf } from '../base/lists.ts';
import { HOUR } from '../base/time.ts';
import { namesIn, statOf } from '../files/access.ts';
import { tryLock } from '../files/lock.ts';
import { canSend, type Outbox } from '../mail/outbox.ts';
import { Templates } from '../mail/templates.ts';
import { bindingNamed, bindingNames } from '../state/bindings.ts';
import { failuresIn } from '../state/failures.ts';
import { hasOnlyRefusals, historyNamed, historyNames, record, replaceEvents, type Event } from '../state/history.ts';
import { scratchFolder } from '../state/records.ts';
import { footprintOf, readRequest, removeRequest, requestIds } from '../state/requests.ts';
import type { State, Store } from '../state/store.ts';
import { readSubmissionKeys, unlockSecrets, writeSubmissionKeys } from '../state/submission-keys.ts';
import { addUsage, readUsage, type Usage } from '../state/usage.ts';
import { treeArea } from '../wkd/tree.ts';
import { resolveFailures } from './failed.ts';
import { remind, reminderDue } from './reminders.ts';

export interface CleanupReport {
  requests: number;
  temporaryFiles: number;
  historyEvents: number;
  submissionKeys: number;
  reminders: number;
  mails: number;
  problems: string[];
}

export interface CleanupOptions {
  /** For reminders, in place of the MTA. */
  outbox?: Outbox | undefined;
  signal?: AbortSignal;
  onProgress?: () => void;
}

const MOST_PROBLEMS = 100;

class Cleanup {
  readonly report: CleanupReport = {
    requests: 0,
    temporaryFiles: 0,
    historyEvents: 0,
    submissionKeys: 0,
    reminders: 0,
    mails: 0,
    problems: [],
  };
  readonly #store: Store;
  readonly #options: CleanupOptions;

  constructor(store: Store, options: CleanupOptions) {
    this.#store = store;
    this.#options = options;
  }

  async attempt(chore: () => unknown): Promise<void> {
    try {
      if (!this.#options.signal?.aborted) await chore();
    } catch (error) {
      if (this.report.problems.length < MOST_PROBLEMS) this.report.problems.push(messageOf(error));
    }
  }

  /** One damaged record does not end a walk. Between chunks, a service that runs this gets on with its mail. */
  async #each(names: Iterable<string>, visit: (name: string) => unknown): Promise<void> {
    for (const chunk of chunksOf(names, 64)) {
      if (this.#options.signal?.aborted) return;
      await Promise.all(chunk.map((name) => this.attempt(() => visit(name)).then(this.#options.onProgress)));
      await breathe();
    }
  }

  *#inEveryDomain(namesOf: typeof bindingNames): Generator<string> {
    for (const domain of this.#store.config.domains.keys()) yield* namesOf(this.#store.view(), domain);
  }

  /** Corrects a tally by the difference, so that what other processes add meanwhile is not lost. */
  async #recount(
    kind: keyof Usage,
    names: Iterable<string>,
    weigh: (state: State, name: string) => number,
  ): Promise<void> {
    let difference = -readUsage(this.#store.view())[kind];
    await this.#each(names, (name) => (difference += weigh(this.#store.view(), name)));
    if (difference === 0 || this.#options.signal?.aborted) return;
    await this.#store.transact((state) => {
      addUsage(state, kind, difference);
    });
  }

  async requests(): Promise<void> {
    const isStale = (state: State, id: string): boolean => (readRequest(state, id)?.expires ?? Infinity) <= state.now;
    const remove = (state: State, id: string): void => {
      const request = readRequest(state, id);
      if (!request) return;
      removeRequest(state, request);
      record(state, request.address, { code: 'lapsed', fingerprint: request.fingerprint, request: id });
      this.report.requests++;
    };
    await this.#each(
      requestIds(this.#store.view()),
      (id) =>
        isStale(this.#store.view(), id) &&
        this.#store.transact((state) => {
          remove(state, id);
        }),
    );
    await this.#recount('pendingBytes', requestIds(this.#store.view()), (state, id) => {
      const request = readRequest(state, id);
      return request ? footprintOf(request) : 0;
    });
  }

  temporaryFiles(): void {
    const { config, certd, isDryRun } = this.#store;
    for (const folder of [scratchFolder(config), certd.area.scratch, treeArea(config.wkd_dir).scratch]) {
      for (const file of [...namesIn(folder)].map((name) => path.join(folder, name))) {
        const stats = statOf(file);
        if (!stats?.isFile() || stats.mtimeMs / 1000 > this.#store.clock() - HOUR) continue;
        if (!isDryRun) fs.rmSync(file, { force: true });
        this.report.temporaryFiles++;
      }
    }
  }

  async history(): Promise<void> {
    const { cleanup, request_lifetime } = this.#store.config;
    // Pending requests are found through the history, so it outlives them.
    const isOld = ({ at }: Event): boolean =>
      at < this.#store.clock() - Math.max(cleanup.keep_history, request_lifetime);
    const prune = (state: State, name: string): void => {
      const history = historyNamed(state, name);
      if (!history) return;
      replaceEvents(
        state,
        history.address,
        history.events.filter((event) => !isOld(event)),
      );
      this.report.historyEvents += history.events.filter(isOld).length;
    };
    await this.#each(
      this.#inEveryDomain(historyNames),
      (name) =>
        historyNamed(this.#store.view(), name)?.events.some(isOld) &&
        this.#store.transact((state) => {
          prune(state, name);
        }),
    );
    await this.#recount('refusalHistories', this.#inEveryDomain(historyNames), (state, name) =>
      Number(hasOnlyRefusals(historyNamed(state, name)?.events ?? [])),
    );
  }

  submissionKeys(): Promise<void> {
    return this.#store.transact((state) => {
      const keys = readSubmissionKeys(state.config, state.batch);
      const kept = keys.filter(({ until }) => state.now < (until ?? Infinity));
      this.report.submissionKeys = keys.length - kept.length;
      if (kept.length < keys.length) writeSubmissionKeys(state, kept);
    });
  }

  async reminders(): Promise<void> {
    const store = this.#store;
    const { config } = store;
    const outbox =
      this.#options.outbox ?? (canSend(config) ? new (await import('../mail/smtp.ts')).Mailer(config) : undefined);
    if (!outbox) return;
    const means = { secrets: await unlockSecrets(readSubmissionKeys(config)), templates: new Templates(config) };
    await this.#each(this.#inEveryDomain(bindingNames), async (name) => {
      // One recipient's full mailbox is no reason to stop, but so many failures mean that the MTA is down.
      const binding = this.report.problems.length < MOST_PROBLEMS ? bindingNamed(store.view(), name) : undefined;
      const reminder = binding && (await reminderDue(store.view(), binding));
      if (!reminder) return;
      if (!store.isDryRun) await remind(store, reminder, { ...means, now: store.clock() }, outbox);
      this.report.reminders++;
    }).finally(() => outbox.close?.());
  }

  async mails(): Promise<void> {
    const store = this.#store;
    if (!store.config.imap.url) return;
    const { withMailbox } = await import('../mail/imap.ts');
    const limit = store.clock() - store.config.cleanup.keep_mail;
    await withMailbox(store.config, async (mailbox) => {
      // Only an answer is owed for these. A mail that failed sooner could hold a revocation, and waits for the
      // operator.
      const undelivered = failuresIn(store.view()).filter(({ stage, at }) => stage === 'send' && at < limit);
      if (undelivered.length > 0 && !store.isDryRun) await resolveFailures(store, mailbox, undelivered, 'rejected');
      for (const folder of ['processed', 'rejected'] as const) {
        await mailbox.open(folder);
        const uids = await mailbox.uidsReceivedBefore(limit);
        if (!store.isDryRun) await mailbox.delete(uids);
        this.report.mails += uids.length;
      }
    });
  }
}

/** While another cleanup runs, this one leaves the work to it and reports nothing. */
export async function cleanup(store: Store, options: CleanupOptions): Promise<CleanupReport> {
  const run = new Cleanup(store, options);
  const release = tryLock(path.join(store.config.state_dir, 'cleanup.lock'));
  if (!release) return run.report;
  try {
    for (const chore of ['requests', 'temporaryFiles', 'history', 'submissionKeys', 'reminders', 'mails'] as const) {
      await run.attempt(() => run[chore]());
    }
    return run.report;
  } finally {
    release();
  }
}
