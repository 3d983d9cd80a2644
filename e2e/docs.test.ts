import fs from 'node:fs';
import path from 'node:path';
import type { Command } from 'commander';
import { parse } from 'smol-toml';
import { expect } from 'vitest';
import { REFUSAL_CODES } from '../src/base/failure.ts';
import { pathOf, withDescendants } from '../src/cli/define.ts';
import { buildProgram } from '../src/cli/program.ts';
import { SETTINGS, parseConfig } from '../src/config/load.ts';
import { POLICY_KEYS } from '../src/config/schema.ts';
import { ROOT, mustRun } from '../testkit/scope.ts';
import { test } from '../testkit/test.ts';

const read = (name: string) => fs.readFileSync(path.join(ROOT, name), 'utf8');

/** The cells of the table rows that begin with code. */
const rowsIn = (text: string) =>
  [...text.matchAll(/^\| `.*/gm)].map(([row]) =>
    row
      .split(/(?<!\\)\|/)
      .slice(1, -1)
      .map((cell) => cell.trim()),
  );

const leavesOf = (program: Command) => withDescendants(program).filter(({ commands }) => commands.length === 0);

const nameOf = (command: Command) => pathOf(command).join(' ');

test('docs/cli.md has every command with its options, and no other', () => {
  const documented = rowsIn(read('docs/cli.md'))
    .filter(([usage]) => usage.startsWith('`wksd '))
    .map(([usage, options]) => [
      /^`([a-z -]+?)(?: [A-Z[]|`)/.exec(usage)![1],
      options.match(/--[a-z-]+/g)?.sort() ?? [],
    ]);
  const real = leavesOf(buildProgram()).map((command) => [
    nameOf(command),
    command.options
      .map(({ long }) => long)
      .filter((flag) => flag !== '--json')
      .sort(),
  ]);
  expect(Object.fromEntries(documented)).toEqual(Object.fromEntries(real));
});

test('every command has --json, and an example of itself in its help', () => {
  for (const command of leavesOf(buildProgram())) {
    let help = '';
    command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
    expect(help.replace(/--config \S+ /, '')).toMatch(new RegExp(`--json[^]*Example:\n  ${nameOf(command)}\\b`));
  }
});

const FILE = '/etc/wksd.toml';
const DOMAIN = 'domains."example.org"';

test('docs/configuration.md has every setting with its true default, and no other', () => {
  const rows = rowsIn(read('docs/configuration.md')).map(([name, fallback]) => [name.slice(1, -1), fallback]);
  const names = [...SETTINGS.map((keys) => keys.join('.')), ...POLICY_KEYS.map((key) => `domains.D.${key}`)];
  expect(rows.map(([name]) => name).sort()).toEqual(names.sort());
  const stated = rows
    .filter(([, fallback]) => /^`[^`]+`$/.test(fallback))
    .map(([name, fallback]) => `${name.replace('domains.D', DOMAIN)} = ${fallback.slice(1, -1)}`);
  expect(stated.length).toBeGreaterThan(30);
  expect(parseConfig(stated.join('\n'), FILE, {})).toEqual(parseConfig(`[${DOMAIN}]`, FILE, {}));
});

test('the example configuration is valid, and shows every setting but the secrets themselves', () => {
  const text = read('config/wksd.example.toml');
  expect(parseConfig(text, FILE, {}).domains.size).toBe(1);
  const all = parse(text.replace(/^#(?=\w)/gm, '')) as Record<string, Record<string, object>>;
  const absent = SETTINGS.filter(([first, second]) => (second ? all[first][second] : all[first]) === undefined);
  expect(absent.map((keys) => keys.join('.'))).toEqual(['imap.password', 'imap.token', 'smtp.password', 'smtp.token']);
  expect(Object.keys(all.domains['example.org'])).toEqual(POLICY_KEYS);
});

test('docs/protocol.md explains every refusal code', () => {
  expect(rowsIn(read('docs/protocol.md')).map(([code]) => code.slice(1, -1))).toEqual(REFUSAL_CODES);
});

test('every test that docs/conformance.md cites is one that runs', async ({ scope }) => {
  const fileOf = (name: string) => path.join(ROOT, `${name.startsWith('e2e/') ? '' : 'src/'}${name}.test.ts`);
  const citations = [...read('docs/conformance.md').matchAll(/`([\w/-]+)`: “([^”]+)”/g)];
  expect(citations.length).toBeGreaterThan(80);
  const [files, list] = [new Set(citations.map(([, name]) => fileOf(name))), scope.path('tests.json')];
  await mustRun(['npx', 'vitest', 'list', ...files, `--json=${list}`], { cwd: ROOT });
  const tests: { name: string; file: string }[] = JSON.parse(fs.readFileSync(list, 'utf8'));
  const isReal = ([, name, words]: string[]) =>
    tests.some((each) => each.file === fileOf(name) && each.name.includes(words));
  expect(citations.filter((citation) => !isReal(citation)).map(([citation]) => citation)).toEqual([]);
});

const anchorsIn = (page: string) =>
  [...read(page).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

test('every link between the pages leads to a file, and to a heading if it names one', () => {
  const pages = fs.readdirSync(path.join(ROOT, 'docs')).filter((name) => name.endsWith('.md'));
  for (const page of ['README.md', ...pages.map((name) => `docs/${name}`)]) {
    const isBroken = ([, file, anchor]: string[]) => {
      const target = file ? path.join(path.dirname(page), file) : page;
      return !fs.existsSync(path.join(ROOT, target)) || (anchor && !anchorsIn(target).includes(anchor));
    };
    const links = [...read(page).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)];
    expect(
      links.filter(isBroken).map(([link]) => link),
      page,
    ).toEqual([]);
  }
});
