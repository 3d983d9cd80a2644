import fs from 'node:fs';
import { expect } from 'vitest';
import { withDescendants } from '../src/cli/define.ts';
import { buildProgram } from '../src/cli/program.ts';
import { Owner } from '../testkit/keys.ts';
import { mustRun } from '../testkit/scope.ts';
import { test } from '../testkit/test.ts';
import { PROGRAM, Wksd } from '../testkit/wksd.ts';

/** Each calls the function as its shell does, with the typed words as arguments, and prints what is offered. */
const CALLS = {
  bash: 'source "$0"; COMP_WORDS=("$@") COMP_CWORD=$(($# - 1)); _wksd; echo "${COMPREPLY[@]}"',
  zsh: `file=$0; compdef() {}; _files() {}; compadd() { shift; print -- \${(M)@:#$PREFIX*} }
    source $file; words=("$@") CURRENT=$# PREFIX=$@[-1]; _wksd`,
};

test.for(['bash', 'zsh'] as const)(
  '%s completes commands and options, and leaves values to files',
  async (shell, { scope }) => {
    const script = scope.file((await mustRun([...PROGRAM, 'completion', shell])).stdout);
    for (const [line, offered] of [
      ['wksd do', 'doctor domains'],
      ['wksd --config keys domains d', 'dns'],
      ['wksd -c a.toml keys pr', 'prune'],
      ['wksd keys prune --', '--force --dry-run --json --help'],
      ['wksd completion ', 'bash zsh'],
      ['wksd --config ', ''],
      ['wksd keys install ', ''],
    ]) {
      expect((await mustRun([shell, '-c', CALLS[shell], script, ...line.split(' ')])).stdout.trim(), line).toBe(
        offered,
      );
    }
  },
);

test('the man page is valid roff, with every command and option', async () => {
  const input = (await mustRun([...PROGRAM, 'man'])).stdout;
  const { stdout, stderr } = await mustRun(['groff', '-man', '-ww', '-Tascii', '-P-cbou', '-rLL=200n'], { input });
  expect(stderr).toBe('');
  for (const command of withDescendants(buildProgram())) {
    for (const words of [` ${command.name()}`, ...command.options.map(({ flags }) => flags)]) {
      expect(stdout).toContain(words);
    }
  }
});

test('a long command shows its progress with a total on a terminal, and nowhere else', async ({ scope }) => {
  const wksd = await Wksd.init(scope);
  const users = Array.from({ length: 20 }, (_, index) => new Owner(`u${index}@example.org`));
  await wksd.must('keys', 'install', wksd.keyFile(users.flatMap(({ packets }) => packets)));
  fs.appendFileSync(wksd.configFile, '[accounts]\ncommand = ["sh", "-c", "sleep 0.3"]\n');
  const onTerminal = await mustRun(['script', '-qec', wksd.argv('keys', 'prune').join(' '), '/dev/null']);
  expect(onTerminal.stdout).toMatch(/\r\d+ of 21 addresses \(\d+%\)/);
  expect((await wksd.must('keys', 'prune')).stderr).toBe('');
});
