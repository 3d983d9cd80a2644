// The periodic chores. Each goes on when another fails, holds the state's lock only for a few records at a time, and
// looks at a record again under the lock before changing it.
import fs from 'node:fs';
import path from 'node:path';
import { setImmediate as breathe } from 'node:timers/promises';
import { accountSource } from '../accounts/accounts.ts';
import { SetupError, codeOf, messageOf, orFault } from '../base/failure.ts';
import { chunksOf, countOf } from '../base/lists.ts';
import type { Progress } from '../base/progress.ts';
import { HOUR } from '../base/time.ts';
import { RootCopy } from '../certd/root-copy.ts';
import type { Config } from '../config/schema.ts';
import { Secrets } from '../directory/secrets.ts';
import { ifPresent, namesIn, statOf } from '../files/access.ts';
import { tryLock } from '../files/lock.ts';
import { canSend, type Outbox } from '../mail/outbox.ts';
import { Templates } from '../mail/templates.ts';
import {
  absorbLegacyHistory,
  addressAt,
  allPlaces,
  countPlaces,
  placesIn,
  readAddress,
  storedDomains,
  type Place,
} from '../state/addresses.ts';
import { failuresIn } from '../state/failures.ts';
import { legacyFolder } from '../state/format-1.ts';
import { addressOfPending, pendingIds, removePendingKey } from '../state/pending.ts';
import { recordsIn, scratchFolder } from '../state/records.ts';
import { recount } from '../state/recount.ts';
import type { Store, Transaction } from '../state/store.ts';
import { readSubmissionKeys, writeSubmissionKeys } from '../state/submission-keys.ts';
import { stageDomainFiles, treeArea } from '../wkd/tree.ts';
import { resolveFailures } from './failed.ts';
import { pruneLongMissing } from './prune.ts';
import { remind, reminderDue } from './reminders.ts';
import { recordSubmissionKeys } from './submission-key.ts';
import { tidy } from './tidy.ts';

export interface CleanupReport {
  requests: number;
  /** Addresses that were missing for `accounts.prune_after`. */
  pruned: number;
  temporaryFiles: number;
  historyEvents: number;
  /** Files of the tree and entries of the index that were wrong, and the trust root's copy if it was missing. */
  mended: number;
  submissionKeys: number;
  reminders: number;
  mails: number;
  problems: string[];
}

export interface CleanupOptions {
  /** For reminders, in place of the MTA. */
  outbox?: Outbox | undefined;
  signal?: AbortSignal;
  progress?: Progress;
}

const MOST_PROBLEMS = 100;

function removeIfEmpty(folder: string): void {
  try {
    ifPresent(() => {
      fs.rmdirSync(folder);
    });
  } catch (error) {
    if (codeOf(error) !== 'ENOTEMPTY') throw error;
  }
}

class Cleanup {
  readonly report: CleanupReport = {
    requests: 0,
    pruned: 0,
    temporaryFiles: 0,
    historyEvents: 0,
    mended: 0,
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
      this.#note(error);
    }
  }

  #note(error: unknown): void {
    const { problems } = this.report;
    if (problems.length < MOST_PROBLEMS && !problems.includes(messageOf(error))) problems.push(messageOf(error));
  }

  /** One damaged record does not end a walk. Between chunks, a service that runs this gets on with its mail. */
  async #each<Name>(what: string, names: () => Iterable<Name>, visit: (name: Name) => unknown): Promise<void> {
    const step = this.#options.progress?.(what, () => countOf(names()));
    for (const chunk of chunksOf(names(), 64)) {
      if (this.#options.signal?.aborted) return;
      await Promise.all(chunk.map((name) => this.attempt(() => visit(name)).then(step)));
      await breathe();
    }
  }

  async addresses(): Promise<void> {
    const { report } = this;
    await this.#each(
      'addresses',
      () => allPlaces(this.#store.config),
      (place) =>
        tidy(this.#store, place, ({ requests = 0, historyEvents = 0, mended = 0 }) => {
          report.requests += requests;
          report.historyEvents += historyEvents;
          report.mended += mended;
        }),
    );
  }

  /** What is left of format 1 beside a record of format 2, and then the empty folders. */
  async legacyFiles(): Promise<void> {
    const { config, isDryRun } = this.#store;
    if (!statOf(legacyFolder(config))) return;
    await this.#store.transact(recordSubmissionKeys);
    for (const domain of storedDomains(config)) {
      await this.#each(
        'histories',
        () => recordsIn(config, `history/${domain}`),
        (name) =>
          this.#store.transact((tx) => {
            absorbLegacyHistory(tx, name.slice('history/'.length) as Place);
          }),
      );
      if (!isDryRun) removeIfEmpty(path.join(legacyFolder(config), domain));
    }
    if (!isDryRun) removeIfEmpty(legacyFolder(config));
  }

  /** The keys of requests that a crash kept from beginning, or from ending cleanly. */
  async unlistedKeys(): Promise<void> {
    const isUnlisted = (tx: Transaction, id: string): boolean => {
      const address = addressOfPending(tx, id);
      return address !== undefined && !readAddress(tx, address).state.requests.some((request) => request.id === id);
    };
    await this.#each(
      'requests',
      () => pendingIds(this.#store.config),
      async (id) => {
        if (!isUnlisted(this.#store.view(), id)) return;
        await this.#store.transact((tx) => {
          if (isUnlisted(tx, id)) removePendingKey(tx, id);
        });
      },
    );
  }

  async missingAccounts(): Promise<void> {
    const { config } = this.#store;
    const [source, patience] = [accountSource(config), config.accounts.prune_after];
    if (!source || !patience) return;
    const skip = (fault: SetupError): void => {
      this.#note(fault);
    };
    const progress = this.#options.progress?.('accounts', () => countPlaces(config, config.domains.keys()));
    const surveying = { source, skip, onProgress: progress, signal: this.#options.signal };
    this.report.pruned = await pruneLongMissing(this.#store, patience, surveying);
  }

  usage(): Promise<void> {
    return recount(this.#store, this.#options.signal);
  }

  async domainFiles(): Promise<void> {
    const stale = await this.#store.transact(({ config, batch }) =>
      [...config.domains].flatMap(([domain, policy]) => stageDomainFiles(batch, config.wkd_dir, domain, policy)),
    );
    this.report.mended += stale.length;
  }

  /** A damaged root holds nothing up, so it is left to `verify` to name. */
  async rootCopy(): Promise<void> {
    const isMended = await this.#store.transact(({ certd, batch }) => {
      const copy = orFault(() => RootCopy.of(certd, batch));
      return !(copy instanceof SetupError) && copy?.ensure(batch);
    });
    if (isMended) this.report.mended++;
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

  submissionKeys(): Promise<void> {
    return this.#store.transact((tx) => {
      const keys = readSubmissionKeys(tx.config, tx.batch);
      const kept = keys.filter(({ until }) => tx.now < (until ?? Infinity));
      this.report.submissionKeys = keys.length - kept.length;
      if (kept.length < keys.length) writeSubmissionKeys(tx, kept);
    });
  }

  async reminders(): Promise<void> {
    const store = this.#store;
    const { config } = store;
    const outbox =
      this.#options.outbox ?? (canSend(config) ? new (await import('../mail/smtp.ts')).Mailer(store) : undefined);
    if (!outbox) return;
    const means = { secrets: new Secrets(config), templates: new Templates(config) };
    await this.#each(
      'expiry dates',
      () => placesIn(config, config.domains.keys()),
      async (place) => {
        // One recipient's full mailbox is no reason to stop, but so many failures mean that the MTA is down.
        const record = this.report.problems.length < MOST_PROBLEMS ? addressAt(store.view(), place) : undefined;
        const reminder = record && (await reminderDue(store.view(), record.state));
        if (!reminder) return;
        if (!store.isDryRun) await remind(store, reminder, { ...means, now: store.clock() }, outbox);
        this.report.reminders++;
      },
    ).finally(() => outbox.close?.());
  }

  async mails(): Promise<void> {
    const store = this.#store;
    if (!store.config.imap.url) return;
    const { withMailbox } = await import('../mail/imap.ts');
    const limit = store.clock() - store.config.cleanup.keep_mail;
    const failures = failuresIn(store.view(), (fault) => {
      this.#note(fault);
    });
    await withMailbox(store.config, async (mailbox) => {
      // Only an answer is owed for these. A mail that failed sooner could hold a revocation, and waits for the
      // operator.
      const undelivered = failures.filter(({ stage, at }) => stage === 'send' && at < limit);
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

/** Runs `work`, unless a cleanup is running. */
export async function asOnlyCleanup({ state_dir }: Config, work: () => Promise<void>): Promise<void> {
  const release = tryLock(path.join(state_dir, 'cleanup.lock'));
  if (release) await work().finally(release);
}

const UPGRADE = ['addresses', 'legacyFiles', 'unlistedKeys', 'usage'] as const;
const ALL = [
  'temporaryFiles',
  ...UPGRADE,
  'missingAccounts',
  'domainFiles',
  'rootCopy',
  'submissionKeys',
  'reminders',
  'mails',
] as const;

async function runChores(
  chores: readonly (typeof ALL)[number][],
  store: Store,
  options: CleanupOptions,
): Promise<CleanupReport> {
  const run = new Cleanup(store, options);
  await asOnlyCleanup(store.config, async () => {
    for (const chore of chores) await run.attempt(() => run[chore]());
  });
  return run.report;
}

/** While another cleanup runs, this one leaves the work to it and reports nothing. */
export const cleanup = (store: Store, options: CleanupOptions): Promise<CleanupReport> =>
  runChores(ALL, store, options);

/** Just the chores that take every record to the newest format. */
export const upgrade = (store: Store, options: CleanupOptions): Promise<CleanupReport> =>
  runChores(UPGRADE, store, options);
