import fs from 'node:fs';
import { expect } from 'vitest';
import { startNginx } from '../testkit/nginx.ts';
import { freePort, until } from '../testkit/scope.ts';
import { test } from '../testkit/test.ts';
import { makeCertificates } from '../testkit/tls.ts';
import { HOSTS, expectBothMethods, fetchTls, snippet } from '../testkit/web.ts';
import { Wksd } from '../testkit/wksd.ts';

test('the nginx snippet serves both methods, and nothing else', async ({ scope }) => {
  const [wksd, tls, port] = await Promise.all([Wksd.init(scope), makeCertificates(scope, ...HOSTS), freePort()]);
  const settings = {
    '443': `127.0.0.1:${port}`,
    '/var/lib/wksd': wksd.state,
    '/etc/ssl/example.org/fullchain.pem': tls.cert,
    '/etc/ssl/example.org/privkey.pem': tls.key,
  };
  await startNginx(scope, port, snippet('nginx.conf', settings));
  await expectBothMethods(wksd, port, tls.ca);
});

test('wksd speaks TLS itself, and takes up a renewed certificate', async ({ scope }) => {
  const [wksd, tls, renewed] = await Promise.all([
    Wksd.init(scope),
    makeCertificates(scope, ...HOSTS),
    makeCertificates(scope, ...HOSTS),
  ]);
  const { port } = await wksd.serve(['--role', 'http'], { WKSD_HTTP_TLS_KEY: tls.key, WKSD_HTTP_TLS_CERT: tls.cert });
  await expectBothMethods(wksd, port, tls.ca);
  for (const part of ['key', 'cert']) fs.renameSync(renewed[part], tls[part]);
  expect(
    await until('the new certificate', () => fetchTls(port, renewed.ca, HOSTS[0], 'policy').catch(() => undefined)),
  ).toMatchObject({ status: 200 });
});
