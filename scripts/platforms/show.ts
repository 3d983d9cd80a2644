// Runs a long command with its output on the terminal.
import { spawn, type SpawnOptions } from 'node:child_process';
import { once } from 'node:events';
import type { Scope } from '../../testkit/scope.ts';

/** Throws unless it ends with 0. If the scope is closed first, its whole process group is killed. */
export async function show(scope: Scope, [program, ...args]: string[], options: SpawnOptions = {}) {
  const child = spawn(program, args, { ...options, detached: true, stdio: ['ignore', 'inherit', 'inherit'] });
  const ended = once(child, 'exit');
  scope.defer(async () => {
    if (!child.pid || child.exitCode !== null || child.signalCode !== null) return;
    process.kill(-child.pid, 'SIGKILL');
    await ended;
  });
  const [status, signal] = await ended;
  if (status !== 0) throw new Error(`${[program, ...args].join(' ')} ended with ${status ?? signal}`);
}
