// Exclusive flock(2) locks. The kernel releases them when their holder dies, so none is ever stale.
import fs from 'node:fs';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { TemporaryFailure, codeOf } from '../base/failure.ts';
import { createFile, ifPresent } from './access.ts';
import { flockIfFree } from './flock.ts';

const PATIENCE_MS = 60_000;

const WRITING_REFUSED: readonly unknown[] = ['EACCES', 'EPERM', 'EROFS'];

interface LockFile {
  descriptor: number;
  /** Why it is open only for reading, if it is. */
  refusal?: unknown;
}

/**
 * NFS gives an exclusive lock only on a file that is open for writing. A local file system does not mind, so reading
 * will do for another user's file in a shared cert-d, and for a dry run on a read-only copy.
 */
function openExisting(file: string): LockFile {
  try {
    return { descriptor: fs.openSync(file, 'r+') };
  } catch (refusal) {
    if (!WRITING_REFUSED.includes(codeOf(refusal))) throw refusal;
    return { descriptor: fs.openSync(file, 'r'), refusal };
  }
}

function openLockFile(file: string): LockFile {
  try {
    return ifPresent(() => openExisting(file)) ?? { descriptor: createFile(file, 0o644, path.dirname(file)) };
  } catch (error) {
    if (codeOf(error) === 'EEXIST') return openExisting(file);
    throw error;
  }
}

/** Takes the lock if it is free, and returns the function that releases it. */
export function tryLock(file: string): (() => void) | undefined {
  const { descriptor, refusal } = openLockFile(file);
  const release = (): void => {
    fs.closeSync(descriptor);
  };
  try {
    if (flockIfFree(descriptor, file)) return release;
  } catch (error) {
    release();
    // NFS calls the descriptor bad, where it is the permission that the operator has to mend.
    throw codeOf(error) === 'EBADF' ? (refusal ?? error) : error;
  }
  release();
  return undefined;
}

/** Waits by polling, since a thread that blocks in flock can be neither timed out nor ended at shutdown. */
export async function withLock<Result>(
  file: string,
  work: () => Promise<Result>,
  patienceMs = PATIENCE_MS,
): Promise<Result> {
  let release = tryLock(file);
  for (const start = performance.now(); !release; release = tryLock(file)) {
    if (performance.now() - start > patienceMs) throw new TemporaryFailure(`another program keeps ${file} locked`);
    await sleep(1 + Math.random() * 4);
  }
  try {
    return await work();
  } finally {
    release();
  }
}
