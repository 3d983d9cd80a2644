// Asks a program whether an address is an account. There is no shell, so the address is one argument whatever it holds.
import { spawn } from 'node:child_process';
import path from 'node:path';
import type { Address } from '../base/address.ts';
import { SetupRefused, TemporaryFailure, messageOf } from '../base/failure.ts';
import type { Config } from '../config/schema.ts';
import type { CommandLine } from '../config/values.ts';
import { filledIn, hasPlaceholder, type AccountSource, type Standing } from './question.ts';

/** EX_NOUSER of sysexits.h, which doveadm gives. */
const NO_USER = 67;
const LONGEST_COMPLAINT = 4096;

interface Ending {
  /** The exit code, or the signal that killed it. */
  status: number | string;
  stderr: string;
}

function killGroup(leader: number | undefined): void {
  try {
    if (leader) process.kill(-leader, 'SIGKILL');
  } catch {
    // It has ended by itself.
  }
}

function run({ program, args }: CommandLine, { file, accounts }: Config): Promise<Ending> {
  // wksd's own variables may hold passwords.
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith('WKSD_')));
  const options = { cwd: path.dirname(file), env, detached: true };
  const child = spawn(program, args, { ...options, stdio: ['ignore', 'ignore', 'pipe'] });
  let timer: NodeJS.Timeout | undefined;
  return new Promise<Ending>((resolve, reject) => {
    let stderr = '';
    child.stderr.on('data', (data: Buffer) => (stderr = (stderr + data.toString()).slice(-LONGEST_COMPLAINT)));
    child.on('error', (error) => {
      reject(new SetupRefused(`accounts.command cannot be run: ${messageOf(error)}`));
    });
    child.on('close', (code, signal) => {
      resolve({ status: code ?? String(signal), stderr });
    });
    timer = setTimeout(() => {
      killGroup(child.pid);
      child.stderr.destroy();
      reject(new TemporaryFailure(`accounts.command gave no answer within ${accounts.timeout} s`));
    }, accounts.timeout * 1000);
  }).finally(() => {
    clearTimeout(timer);
  });
}

/** postmap, like many a script that crashes, exits with 1 when it fails too. But then it says why. */
function standingAfter(program: string, { status, stderr }: Ending): Standing {
  if (status === 0) return 'account';
  const complaint = stderr.split('\n').findLast((line) => line.trim() && !/\bwarning: /i.test(line));
  if (status === NO_USER || (status === 1 && !complaint)) return 'no-account';
  throw new TemporaryFailure(`accounts.command: ${program} ended with ${status}${complaint ? `: ${complaint}` : ''}`);
}

/** Programs take a leading "-" for an option, and doveadm takes "*" and "?" for a pattern. */
const wouldBeMisread = (address: Address): boolean => /^-|[*?]/.test(address);

export function commandSource({ program, args }: CommandLine, config: Config): AccountSource {
  const templates = args.some(hasPlaceholder) ? args : [...args, '{address}'];
  return async (address) => {
    if (wouldBeMisread(address)) return 'not-askable';
    return standingAfter(
      program,
      await run({ program, args: templates.map((each) => filledIn(each, address)) }, config),
    );
  };
}
