// Asks a program whether an address is an account. There is no shell, so the address is one argument whatever it holds.
import path from 'node:path';
import type { Address } from '../base/address.ts';
import { SetupRefused, TemporaryFailure } from '../base/failure.ts';
import { runProgram } from '../base/program.ts';
import { filledIn, hasPlaceholder } from '../config/placeholders.ts';
import type { Config } from '../config/schema.ts';
import type { CommandLine } from '../config/values.ts';
import type { AccountSource, Existence } from './question.ts';

/** EX_NOUSER of sysexits.h, which doveadm gives. */
const NO_USER = 67;

async function ask({ program, args }: CommandLine, { file, accounts }: Config): Promise<Existence> {
  // wksd's own variables may hold passwords.
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith('WKSD_')));
  const ending = await runProgram(program, args, { cwd: path.dirname(file), env, seconds: accounts.timeout });
  if (ending.kind === 'not-run') throw new SetupRefused(`accounts.command cannot be run: ${ending.error.message}`);
  if (ending.kind === 'overdue') {
    throw new TemporaryFailure(`accounts.command gave no answer within ${accounts.timeout} s`);
  }
  const { status, stderr } = ending;
  if (status === 0) return 'account';
  // postmap, like many a script that crashes, exits with 1 when it fails too. But then it says why.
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
    return ask({ program, args: templates.map((each) => filledIn(each, address)) }, config);
  };
}
