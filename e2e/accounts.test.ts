import fs from 'node:fs';
import { expect } from 'vitest';
import { DAY, NOW, Owner, sub } from '../testkit/keys.ts';
import type { Scope } from '../testkit/scope.ts';
import { test } from '../testkit/test.ts';
import { Wksd } from '../testkit/wksd.ts';

const usersOf = (count: number) => Array.from({ length: count }, (_, index) => `u${index}@example.org`);

async function withUsers(scope: Scope, users: string[]) {
  const wksd = await Wksd.init(scope);
  await wksd.must('keys', 'install', wksd.keyFile(users.flatMap((address) => new Owner(address).packets)));
  const file = (wksd.env.WKSD_ACCOUNTS_FILE = scope.file(users.join('\n')));
  return { wksd, list: (lines: string[]) => fs.writeFileSync(file, lines.join('\n')) };
}

test('keys prune removes nothing in a dry run, for a source that fails, or unforced for too many', async ({
  scope,
}) => {
  const users = usersOf(8);
  const { wksd, list } = await withUsers(scope, users);
  const before = wksd.snapshot();
  list(users.slice(1));
  expect((await wksd.must('keys', 'prune', '--dry-run')).stdout).toMatch(/^Would remove \w+ for u0@example.org/);
  const failing = await wksd.run(['keys', 'prune', '--force'], { env: { WKSD_ACCOUNTS_COMMAND: 'ls /absent' } });
  expect(failing).toMatchObject({ status: 1, stderr: expect.stringContaining('nothing is removed') });
  list(users.slice(6));
  expect(await wksd.run(['keys', 'prune'])).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('6 of 8 keys'),
  });
  expect(wksd.snapshot()).toEqual(before);
  expect((await wksd.json('keys', 'prune', '--force')).pruned.length).toBe(6);
  expect(users.filter((address) => wksd.file(address))).toEqual(users.slice(6));
  expect((await wksd.json('history', users[0])).summary).toContain('It was pruned');
  await wksd.must('verify');
});

test('doctor names lines without an address, a source that says yes to all, and the stale keys', async ({ scope }) => {
  const { wksd, list } = await withUsers(scope, usersOf(3));
  const checks = async (env = {}) =>
    JSON.parse((await wksd.run(['doctor', '--no-public', '--json'], { env })).stdout)
      .checks.filter(({ check }: { check: string }) => check === 'accounts' || check === 'stale keys')
      .map(({ status, detail }: Record<string, string>) => `${status}: ${detail}`);
  list(['u0@example.org', 'u1:secret']);
  expect(await checks()).toEqual([
    expect.stringMatching(/^warning: \S+ names no address in line 2$/),
    expect.stringMatching(/^warning: 2 of 3 keys .* accounts.prune_after is not set$/),
  ]);
  expect(await checks({ WKSD_ACCOUNTS_COMMAND: 'true' })).toEqual([
    expect.stringMatching(/^warning: the source takes the made-up/),
    'ok: none among 3 keys',
  ]);
});

test('keys remove takes many addresses, and none if a line is not an address', async ({ scope }) => {
  const users = usersOf(4);
  const { wksd } = await withUsers(scope, users);
  for (const line of ['u2', 'u2@example.org, u3@example.org', '<u2@example.org> <u3@example.org>']) {
    const refused = await wksd.run(['keys', 'remove', '--file', '-'], { input: `${users[0]}\n${line}\n` });
    expect(refused).toMatchObject({ status: 64, stderr: expect.stringContaining('line 2') });
  }
  const file = scope.file(`\ufeff# leavers\r\n"U1@example.org",\r\n\r\nU <u2@example.org>\r\nnone@example.org\r\n`);
  const { status, stdout } = await wksd.run(['keys', 'remove', users[0], '--file', file, '--json']);
  expect([status, JSON.parse(stdout)]).toMatchObject([
    1,
    { removed: users.slice(0, 3).map((address) => ({ address })), notRemoved: [{ address: 'none@example.org' }] },
  ]);
  expect(users.filter((address) => wksd.file(address))).toEqual([users[3]]);
});

test('keys list names the accounts without a key, and those about to lose theirs', async ({ scope }) => {
  const { wksd, list } = await withUsers(scope, usersOf(1));
  const expiring = (days: number) =>
    new Owner(`in${days}@example.org`, undefined, { hashed: [sub.keyExpires(NOW + days * DAY)] });
  await wksd.must('keys', 'install', wksd.keyFile([-1, 10, 40].flatMap((days) => expiring(days).packets)));
  list(['u0@example.org', 'u1@example.org', 'u2@example.com', 'key-submission@example.org']);
  expect(await wksd.json('keys', 'list', '--missing')).toEqual([{ address: 'u1@example.org' }]);
  expect(await wksd.json('keys', 'list', '--expiring', '30d')).toMatchObject([{ address: 'in10@example.org' }]);
});
