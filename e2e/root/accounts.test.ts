import fs from 'node:fs';
import { expect } from 'vitest';
import { Dovecot } from '../../testkit/dovecot.ts';
import { Owner } from '../../testkit/keys.ts';
import { accountsRecipe } from '../../testkit/recipes.ts';
import { freePort, isListening, mustRun } from '../../testkit/scope.ts';
import { test } from '../../testkit/test.ts';
import { fetchTls, snippet } from '../../testkit/web.ts';
import { Wksd } from '../../testkit/wksd.ts';

test('doveadm and postmap say who is an account, and nothing is pruned while either is down', async ({ scope }) => {
  const [users, aliases] = [scope.file('ada@example.org:::::\nbob@example.org:::::\n'), scope.path('virtual')];
  const socket = scope.path('userdb');
  const dovecot = await Dovecot.start(scope, { users: { file: users, socket } });
  fs.writeFileSync(aliases, 'info@example.org ada@example.org\n@example.net ada@example.org\n');
  const postfix = scope.path('postfix');
  fs.mkdirSync(postfix);
  fs.writeFileSync(`${postfix}/main.cf`, 'compatibility_level = 3.6\n');
  // Postfix waits for a configuration that is younger than a few seconds.
  fs.utimesSync(`${postfix}/main.cf`, 1, 1);
  await mustRun(['postmap', '-c', postfix, `hash:${aliases}`]);

  const wksd = await Wksd.init(scope, '--domain', 'example.net');
  wksd.env.MAIL_CONFIG = postfix;
  const changes = { '/run/dovecot/wksd-userdb': socket, '/etc/postfix/virtual': aliases };
  fs.appendFileSync(wksd.configFile, accountsRecipe('Postfix and Dovecot', changes));
  const kept = ['ada@example.org', 'ada+tag@example.org', 'info@example.org', 'any@example.net'];
  const all = [...kept, 'gone@example.org'];
  await wksd.must('keys', 'install', wksd.keyFile(all.flatMap((address) => new Owner(address).packets)));
  for (const [address, code] of [
    ['bob@example.org', 'requested'],
    ['nobody@example.org', 'no-account'],
  ]) {
    expect((await wksd.receive((await wksd.client(new Owner(address))).submission())).outcomes).toMatchObject([
      { code },
    ]);
  }

  fs.renameSync(`${aliases}.db`, `${aliases}.away`);
  expect(await wksd.run(['keys', 'prune'])).toMatchObject({ status: 1, stderr: expect.stringContaining('postmap') });
  fs.renameSync(`${aliases}.away`, `${aliases}.db`);
  await dovecot.kill();
  expect(await wksd.run(['keys', 'prune'])).toMatchObject({ status: 1, stderr: expect.stringContaining('doveadm') });
  await dovecot.restart();
  expect((await wksd.json('keys', 'prune')).pruned).toMatchObject([{ address: 'gone@example.org' }]);
  expect(all.filter((address) => wksd.file(address))).toEqual(kept);
});

test('Caddy gets a certificate on demand for a domain once it is served, and for no other name', async ({ scope }) => {
  const [wksd, port, monitor] = await Promise.all([Wksd.init(scope), freePort(), freePort()]);
  const service = await wksd.serve(['--role', 'http'], { WKSD_MONITOR_LISTEN: `127.0.0.1:${monitor}` });
  const file = snippet('Caddyfile.on-demand', {
    '127.0.0.1:8080': `127.0.0.1:${service.port}`,
    '127.0.0.1:9090': `127.0.0.1:${monitor}`,
    on_demand_tls: `admin off\nlocal_certs\nskip_install_trust\nauto_https disable_redirects\nhttps_port ${port}\non_demand_tls`,
    'https:// {': 'https:// {\nbind 127.0.0.1',
    'tls {\n\t\ton_demand': 'tls internal {\non_demand',
  });
  const env = { XDG_DATA_HOME: scope.folder, XDG_CONFIG_HOME: scope.folder };
  const argv = ['caddy', 'run', '--adapter', 'caddyfile', '--config', scope.file(file)];
  await scope.daemon(argv, env).ready(() => isListening(port));
  const ca = `${scope.folder}/caddy/pki/authorities/local/root.crt`;
  const policyAt = (host: string) => fetchTls(port, ca, host, 'customer.example/policy');
  await expect(policyAt('openpgpkey.customer.example')).rejects.toThrow('alert');
  await wksd.must('domains', 'add', 'customer.example', '--submission-address', 'key-submission@example.org');
  expect(String((await policyAt('openpgpkey.customer.example')).body)).toContain('key-submission@example.org');
  await expect(policyAt('www.customer.example')).rejects.toThrow('alert');
});
