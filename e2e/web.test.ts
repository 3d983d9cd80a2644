import fs from 'node:fs';
import { expect } from 'vitest';
import { startNginx } from '../testkit/nginx.ts';
import { freePort, until } from '../testkit/scope.ts';
import { test } from '../testkit/test.ts';
import { makeCertificates } from '../testkit/tls.ts';
import { HOSTS, expectBothMethods, expectWebSide, fetchTls, snippet } from '../testkit/web.ts';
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

test('the nginx snippet for the web side passes it on, and logs no code', async ({ scope }) => {
  const [wksd, tls, port] = await Promise.all([Wksd.init(scope), makeCertificates(scope, ...HOSTS), freePort()]);
  const service = await wksd.serve(['--role', 'http'], { WKSD_WEB_URL: `https://${HOSTS[1]}` });
  const settings = {
    '443': `127.0.0.1:${port}`,
    ':8080': `:${service.port}`,
    '/etc/ssl/example.org/fullchain.pem': tls.cert,
    '/etc/ssl/example.org/privkey.pem': tls.key,
  };
  const nginx = await startNginx(scope, port, snippet('nginx-web.conf', settings));
  expect((await fetchTls(port, tls.ca, HOSTS[1], 'example.org/policy')).status).toBe(200);
  await expectWebSide(port, tls.ca, service, nginx);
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
