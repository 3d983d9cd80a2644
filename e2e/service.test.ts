import fs from 'node:fs';
import path from 'node:path';
import { expect } from 'vitest';
import { Dovecot, PASSWORD } from '../testkit/dovecot.ts';
import { GnuPG } from '../testkit/gnupg.ts';
import { Owner } from '../testkit/keys.ts';
import { SUBMISSION, isRequest } from '../testkit/mails.ts';
import { Provider } from '../testkit/provider.ts';
import { Relay, submit } from '../testkit/relay.ts';
import { freePort, until } from '../testkit/scope.ts';
import { test } from '../testkit/test.ts';
import { makeCertificates } from '../testkit/tls.ts';
import { Wksd } from '../testkit/wksd.ts';

const ADA = 'ada@example.org';

test('gpg-wks-client publishes through SMTP, LMTP, IMAP and a private Redis, and the log keeps no secret', async ({
  scope,
}) => {
  const provider = await Provider.start(scope, { delivers: true });
  const { wksd, dovecot, relay } = provider;
  const service = await wksd.serve([], { WKSD_REDIS_URL: '' });
  const gnupg = new GnuPG(scope);
  await gnupg.gpg(['--import'], wksd.file(SUBMISSION));
  const fingerprint = await gnupg.generate(`Test <${ADA}>`);

  await submit(relay.port, ADA, SUBMISSION, await gnupg.wksClient(['--create', fingerprint, ADA]));
  const request = await until('the request', async () => (await dovecot.inboxOf(ADA))[0]);
  expect(wksd.file(ADA)).toBeUndefined();
  await submit(relay.port, ADA, SUBMISSION, await gnupg.wksClient(['--receive'], request));
  expect(await provider.mailTo({ address: ADA }, 1)).toMatch(/^Wks-Phase: done\r$/m);
  expect(wksd.fingerprints(ADA)).toEqual([fingerprint]);
  dovecot.deliver('From: eve@example.com\nSubject: Hello\n\nHello.\n');
  await provider.emptied();
  expect([dovecot.count('Processed'), dovecot.count('Rejected')]).toEqual([2, 1]);

  expect(await service.stop('SIGTERM')).toBe(0);
  expect(fs.existsSync(path.join(wksd.state, 'run/redis.sock'))).toBe(false);
  const lines = service.log
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
  expect(lines.flatMap(({ outcomes }) => outcomes?.[0].code ?? [])).toEqual(['requested', 'published', 'not-wks']);
  expect(lines.filter(({ level }) => level !== 'info')).toEqual([]);
  const nonce = /nonce: (\w+)/.exec(
    (await gnupg.gpg(['--decrypt'], /-----BEGIN PGP MESSAGE[^]+?MESSAGE-----/.exec(request)![0])).stdout,
  )![1];
  expect(service.log).not.toContain(nonce);
  expect(service.log).not.toContain(PASSWORD);
});

test('the private Redis ends with a killed service, and a second service is turned away', async ({ scope }) => {
  const { wksd } = await Provider.start(scope);
  wksd.env.WKSD_REDIS_URL = '';
  const service = await wksd.serve();
  expect(await wksd.run(['serve'])).toMatchObject({
    status: 78,
    stderr: expect.stringContaining('another "wksd serve"'),
  });
  await until('the watcher', async () => (await wksd.json('status')).watching);
  await service.stop();
  await until('Redis to end', () => !fs.existsSync(path.join(wksd.state, 'run/redis.sock')));
  expect(await wksd.json('status')).toMatchObject({ watching: false, queues: null, inbox: 0 });
});

test('two processes of open and send work beside one of decide, and a standby watcher takes over', async ({
  scope,
}) => {
  const provider = await Provider.start(scope);
  const { wksd } = provider;
  /** Another host has the configuration and at most the submission keys. */
  const host = (...files: string[]) => {
    const other = Object.assign(new Wksd(scope), { env: wksd.env });
    fs.mkdirSync(other.state);
    for (const name of ['wksd.toml', ...files]) {
      fs.copyFileSync(path.join(wksd.state, name), path.join(other.state, name));
    }
    return other;
  };
  await wksd.serve(['--role', 'decide'], { WKSD_IMAP_URL: '', WKSD_SMTP_URL: '' });
  const workers = [host('submission-keys.json'), host('submission-keys.json')];
  const monitors = [await freePort(), await freePort()];
  const [worker] = await Promise.all(
    workers.map((each, index) =>
      each.serve(['--role', 'open,send'], { WKSD_IMAP_URL: '', WKSD_MONITOR_LISTEN: `127.0.0.1:${monitors[index]}` }),
    ),
  );
  const first = await host().serve(['--role', 'watch']);
  await until('the first watcher', () => first.log.includes('watching the inbox'));
  const second = await host().serve(['--role', 'watch']);
  await until('the standby', () => second.log.includes('standing by'));

  await Promise.all(Array.from({ length: 30 }, (_, index) => provider.publish(`user${index}@example.org`)));
  await provider.emptied();
  expect(provider.relay.mails).toHaveLength(60);
  for (const port of monitors) {
    expect(await (await fetch(`http://127.0.0.1:${port}/metrics`)).text()).toMatch(
      /^wksd_stage_seconds_count\{stage="open"\} [1-9]/m,
    );
  }
  expect(second.log).not.toContain('watching the inbox');
  expect(fs.readdirSync(workers[0].state).sort()).toEqual(['submission-keys.json', 'wksd.toml']);

  await Promise.all([first.stop(), worker.stop()]);
  await provider.publish(ADA);
  expect(second.log).toContain('watching the inbox');
});

test('the monitor has metrics and probes on a listener of its own', async ({ scope }) => {
  const provider = await Provider.start(scope);
  const port = await freePort();
  const service = await provider.wksd.serve([], { WKSD_MONITOR_LISTEN: `127.0.0.1:${port}` });
  const get = (name: string) => fetch(`http://127.0.0.1:${port}/${name}`);
  const metrics = async () => (await get('metrics')).text();
  await provider.publish(ADA);
  provider.relay.refuses = (to) => (to === ADA ? undefined : 451);
  provider.dovecot.deliver(
    await (await provider.wksd.client(new Owner('bob@example.org'))).submission(),
    new Date(Date.now() - 600_000),
  );
  await until('a deferral', async () => /outcomes_total\{code="deferred"\}/.test(await metrics()));
  await provider.mailTo({ address: ADA }, 1);

  const text = await until(
    'the outcome',
    async () => /^[^]*wksd_outcomes_total\{code="published"\} 1[^]*$/.exec(await metrics())?.[0],
  );
  expect(text).toMatch(/^wksd_oldest_mail_age_seconds 6\d\d$/m);
  expect(text).toMatch(/^wksd_queue_depth\{queue="open"\} \d/m);
  expect(text).toMatch(/^wksd_stage_seconds_count\{stage="decide"\} [1-9]/m);
  expect(text).not.toContain('@');
  expect((await fetch(`http://127.0.0.1:${service.port}/metrics`)).status).toBe(404);
  expect(await (await get('readyz')).json()).toEqual({ ready: true, checks: { redis: true, imap: true, state: true } });

  await provider.redis.daemon.stop();
  await until('unreadiness', async () => (await get('readyz')).status === 503);
  expect((await get('healthz')).status).toBe(200);
  expect(await service.stop('SIGTERM')).toBe(0);
});

test('a running service takes up a new domain and a rotated key, and still reads the old key', async ({ scope }) => {
  const provider = await Provider.start(scope);
  const { wksd } = provider;
  const { port } = await wksd.serve();
  const early = await wksd.client();
  await provider.publish('first@example.org');
  await wksd.must('submission-key', 'rotate');
  await wksd.must('domains', 'add', 'example.net');
  provider.dovecot.deliver(await early.submission());
  await Promise.all([
    provider.complete(early),
    provider.publish('bob@example.org'),
    provider.publish('carol@example.net'),
  ]);
  expect(provider.relay.to('carol@example.net')[0]).toMatch(/^From: key-submission@example\.net/m);
  expect((await fetch(`http://127.0.0.1:${port}/.well-known/openpgpkey/example.net/policy`)).status).toBe(200);
});

test('serve runs cleanup on its schedule, also after Redis has lost it', async ({ scope }) => {
  const provider = await Provider.start(scope);
  provider.wksd.env.WKSD_REQUEST_LIFETIME = '2s';
  const service = await provider.wksd.serve([], { WKSD_CLEANUP_SCHEDULE: '* * * * * *' });
  await provider.mailTo(await provider.submit(ADA));
  await provider.emptied();
  await provider.redis.command('flushall');
  await provider.wksd.receive((await provider.wksd.client(new Owner('bob@example.org'))).submission());
  await until('the requests to go', () => fs.readdirSync(path.join(provider.wksd.state, 'pending')).length === 0);
  expect((await provider.wksd.json('history', 'bob@example.org')).events.at(-1).code).toBe('lapsed');
  expect(service.log).toContain('cleanup done');
});

test.for([
  ['STARTTLS and a password', false, 'PASSWORD_FILE', 'PLAIN'],
  ['implicit TLS and an OAuth2 token', true, 'TOKEN_FILE', 'XOAUTH2'],
] as const)('IMAP and SMTP work with a private CA, %s', async ([, isImplicit, secret, method], { scope }) => {
  const tls = await makeCertificates(scope);
  const [dovecot, relay, wksd] = await Promise.all([
    Dovecot.start(scope, { tls }),
    Relay.start(scope, { tls, isImplicit }),
    Wksd.init(scope),
  ]);
  const file = scope.file(`${PASSWORD}\r\n`);
  fs.chmodSync(file, 0o600);
  const s = isImplicit ? 's' : '';
  for (const [name, url] of [
    ['IMAP', `imap${s}://127.0.0.1:${dovecot.ports[`imap${s}`]}`],
    ['SMTP', `smtp${s}://127.0.0.1:${relay.port}`],
  ]) {
    Object.assign(wksd.env, {
      [`WKSD_${name}_URL`]: url,
      [`WKSD_${name}_USER`]: SUBMISSION,
      [`WKSD_${name}_${secret}`]: file,
      [`WKSD_${name}_TLS`]: 'required',
    });
  }
  const { checks } = JSON.parse((await wksd.run(['doctor', '--no-public', '--json'])).stdout);
  const distrust = {
    status: 'problem',
    detail: expect.stringMatching(/certificate/),
    remedy: expect.stringContaining('ca_file'),
  };
  expect(checks.filter(({ status }) => status === 'problem')).toEqual([
    { check: 'IMAP', ...distrust },
    { check: 'SMTP', ...distrust },
  ]);

  await wksd.serve([], { WKSD_IMAP_CA_FILE: tls.ca, WKSD_SMTP_CA_FILE: tls.ca });
  await Object.assign(new Provider(), { dovecot, relay, wksd }).publish(ADA);
  expect(new Set(relay.logins)).toEqual(new Set([method]));
});

test('a server without STARTTLS gets no password where TLS is required', async ({ scope }) => {
  const { wksd } = await Provider.start(scope);
  const { stdout } = await wksd.run(['doctor', '--no-public'], {
    env: { WKSD_IMAP_TLS: 'required', WKSD_SMTP_TLS: 'required' },
  });
  expect(stdout).toMatch(/^problem +IMAP .*STARTTLS/m);
  expect(stdout).toMatch(/^problem +SMTP .*STARTTLS/m);
});

test('receive sends through a sendmail command, and exits 75 when that fails', async ({ scope }) => {
  const wksd = await Wksd.init(scope);
  const sent = scope.path('sent');
  const script = (body: string) => {
    const file = scope.file(`#!/bin/sh\n${body}\n`);
    fs.chmodSync(file, 0o755);
    return file;
  };
  const input = await (await wksd.client()).submission();
  const attempt = async (sendmail: string) =>
    (await wksd.run(['receive', '--send'], { input, env: { WKSD_SMTP_SENDMAIL: sendmail } })).status;
  // More often than the hourly limit: an answer that was not sent does not count.
  const failing = script('cat >/dev/null; exit 75');
  for (let tries = 0; tries < 6; tries++) expect(await attempt(failing)).toBe(75);
  expect(await attempt(script(`{ echo "$@"; cat; } > ${sent}`))).toBe(0);
  const mail = fs.readFileSync(sent, 'utf8');
  expect(mail.split('\n')[0]).toBe(`-i -f ${SUBMISSION} ${ADA}`);
  expect(isRequest(mail)).toBe(true);
  expect(await wksd.json('pending', 'list')).toHaveLength(1);
});
