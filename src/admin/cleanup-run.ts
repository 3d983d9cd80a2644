// One run of the chores: what it has done so far, and how it goes on after a failure.
import { setImmediate as breathe } from 'node:timers/promises';
import { messageOf } from '../base/failure.ts';
import { chunksOf, countOf } from '../base/lists.ts';
import type { Progress } from '../base/progress.ts';
import type { Outbox } from '../mail/outbox.ts';
import type { Store } from '../state/store.ts';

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

export class CleanupRun {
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
  readonly store: Store;
  readonly options: CleanupOptions;

  constructor(store: Store, options: CleanupOptions) {
    this.store = store;
    this.options = options;
  }

  get hasManyProblems(): boolean {
    return this.report.problems.length >= MOST_PROBLEMS;
  }

  async attempt(chore: () => unknown): Promise<void> {
    try {
      if (!this.options.signal?.aborted) await chore();
    } catch (error) {
      this.note(error);
    }
  }

  readonly note = (error: unknown): void => {
    const { problems } = this.report;
    if (!this.hasManyProblems && !problems.includes(messageOf(error))) problems.push(messageOf(error));
  };

  /** One damaged record does not end a walk. Between chunks, a service that runs this gets on with its mail. */
  async each<Name>(what: string, names: () => Iterable<Name>, visit: (name: Name) => unknown): Promise<void> {
    const step = this.options.progress?.(what, () => countOf(names()));
    for (const chunk of chunksOf(names(), 64)) {
      if (this.options.signal?.aborted) return;
      await Promise.all(chunk.map((name) => this.attempt(() => visit(name)).then(step)));
      await breathe();
    }
  }
}
