import fs from 'node:fs';
import { expect } from 'vitest';
import { Owner } from '../testkit/keys.ts';
import { Client, WKS, part } from '../testkit/mails.ts';
import { freePort, mustRun } from '../testkit/scope.ts';
import { test } from '../testkit/test.ts';
import { Wksd } from '../testkit/wksd.ts';

const domainsOf = (count: number) => Array.from({ length: count }, (_, index) => `d${index}.example`);

const servedBy = async (wksd: Wksd) =>
  (await wksd.json('domains', 'list')).map(({ domain }: { domain: string }) => domain).sort();

test('domains that are added and removed in parallel all are', async ({ scope }) => {
  const wksd = await Wksd.init(scope);
  const domains = domainsOf(8);
  await Promise.all(domains.slice(0, 4).map((domain) => wksd.must('domains', 'add', domain)));
  await Promise.all(domains.map((domain, index) => wksd.must('domains', index < 4 ? 'remove' : 'add', domain)));
  expect(await servedBy(wksd)).toEqual([...domains.slice(4), 'example.org']);
  await wksd.must('verify');
});

test('domains add and remove take a list, and go on past a domain that needs no change', async ({ scope }) => {
  const wksd = await Wksd.init(scope);
  const wrong = await wksd.run(['domains', 'add', '--file', '-'], { input: 'Domain\na.example\n' });
  expect([wrong.status, await servedBy(wksd)]).toEqual([64, ['example.org']]);
  const file = scope.file('A.example.\r\n# new\r\nexample.org\r\nb.example\r\n');
  const added = await wksd.run(['domains', 'add', 'c.example', '--file', file, '--json']);
  expect([added.status, JSON.parse(added.stdout)]).toMatchObject([
    1,
    { added: { length: 3 }, skipped: ['example.org'] },
  ]);
  expect((await wksd.run(['domains', 'remove', 'c.example', '--file', file])).status).toBe(78);
  await wksd.must('domains', 'remove', 'a.example', 'b.example');
  expect(await servedBy(wksd)).toEqual(['c.example', 'example.org']);
  await wksd.must('verify');
});

test('with many domains the texts sum up and name the problems, and the JSON stays whole', async ({ scope }) => {
  const [wksd, domains] = [new Wksd(scope), domainsOf(40)];
  const made = await mustRun([...wksd.program, 'init', '--state-dir', wksd.state, '--domain', ...domains]);
  const origin = `http://127.0.0.1:${(await wksd.serve(['--role', 'http'])).port}`;
  fs.rmSync(wksd.pathOf('key-submission@d7.example'));
  const [status, doctor] = await Promise.all([wksd.run(['status']), wksd.run(['doctor', '--origin', origin])]);
  const down = await wksd.run(['doctor', '--origin', `http://127.0.0.1:${await freePort()}`]);
  for (const { stdout } of [made, status, doctor, down]) {
    const lines = stdout.split('\n');
    expect([lines.length < 30, lines.every((line) => line.length < 250)], stdout).toEqual([true, true]);
  }
  expect(doctor.stdout).toMatch(
    /problem +key of key-submission@d7.example[^]*ok +WKD of 39 domains[^]*WKD of d7.example/,
  );
  expect(down.stdout).toMatch(/problem +WKD of 40 domains/);
  const { checks } = JSON.parse((await wksd.run(['doctor', '--origin', origin, '--json'])).stdout);
  expect(checks.filter(({ check }: { check: string }) => / of /.test(check)).length).toBe(80);
  expect((await wksd.json('status')).domains.length).toBe(40);
});

test('among many submission keys the right one decrypts, for a hidden recipient and whatever To says', async ({
  scope,
}) => {
  const wksd = await Wksd.init(scope, '--domain', ...domainsOf(40));
  const client = await Client.of(new Owner('ada@d39.example'), wksd.file('key-submission@d39.example')!);
  const codesOf = async (mail: Promise<string>) => (await wksd.receive(mail)).outcomes.map(({ code }) => code);
  expect(
    await codesOf(client.encryptedMail(part('application/pgp-keys', client.certificate), WKS, { wildcard: true })),
  ).toEqual(['requested']);
  const stranger = await Client.of(new Owner(), wksd.file('key-submission@d38.example')!);
  expect(await codesOf(stranger.submission())).toEqual(['requested']);
});

test('domains dns prints records that a name server takes', async ({ scope }) => {
  const wksd = await Wksd.init(scope, '--domain', 'bücher.example');
  const { stdout } = await wksd.must('domains', 'dns');
  const zone = `$TTL 1h\n@ SOA ns.example. root.example. 1 1h 1h 1w 1h\n@ NS ns.example.\n${stdout}`;
  const checked = await mustRun(['named-checkzone', '-i', 'none', '-D', 'xn--bcher-kva.example', scope.file(zone)]);
  expect(checked.stdout).toMatch(/^openpgpkey.xn--bcher-kva.example.\s.*CNAME\s+openpgpkey.example.org.$/m);
  expect(await wksd.json('domains', 'dns', 'example.org', '--host', 'wkd.example.net')).toEqual([
    { domain: 'example.org', name: 'openpgpkey.example.org.', type: 'CNAME', value: 'wkd.example.net.' },
  ]);
});
