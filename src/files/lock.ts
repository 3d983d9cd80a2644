// Exclusive flock(2) locks. The kernel releases them when their holder dies, so none is ever stale.
import fs from 'node:fs';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { flockSync } from 'fs-ext-extra-prebuilt';
import { TemporaryFailure, codeOf } from '../base/failure.ts';
import { createFile, ifPresent } from './access.ts';

const PATIENCE_MS = 60_000;

function openLockFile(file: string): number {
  try {
    return ifPresent(() => fs.openSync(file, 'r')) ?? createFile(file, 0o644, path.dirname(file));
  } catch (error) {
    if (codeOf(error) === 'EEXIST') return fs.openSync(file, 'r');
    throw error;
  }
}

/** Takes the lock if it is free, and returns the function that releases it. */
export function tryLock(file: string): (() => void) | undefined {
  const descriptor = openLockFile(file);
  const release = (): void => {
    fs.closeSync(descriptor);
  };
  try {
    flockSync(descriptor, 'exnb');
    return release;
  } catch (error) {
    release();
    if (codeOf(error) === 'EAGAIN' || codeOf(error) === 'EWOULDBLOCK') return undefined;
    throw error;
  }
}

/** Waits by polling, since a thread that blocks in flock can be neither timed out nor ended at shutdown. */
export async function withLock<Result>(file: string, work: () => Promise<Result>): Promise<Result> {
  let release = tryLock(file);
  for (const start = performance.now(); !release; release = tryLock(file)) {
    if (performance.now() - start > PATIENCE_MS) throw new TemporaryFailure(`another program keeps ${file} locked`);
    await sleep(1 + Math.random() * 4);
  }
  try {
    return await work();
  } finally {
    release();
  }
}
