// Runs in its own namespaces. Clients are told nothing: names, port 443 and the system's CA bundle all lead to wksd.
import assert from 'node:assert/strict';
import dgram from 'node:dgram';
import fs from 'node:fs';
import path from 'node:path';
import { GnuPG } from '../../testkit/gnupg.ts';
import { Provider } from '../../testkit/provider.ts';
import { mustRun, until, withScope } from '../../testkit/scope.ts';
import { fetchFromWkd } from '../../testkit/sequoia.ts';
import { makeCertificates } from '../../testkit/tls.ts';
import { Wksd } from '../../testkit/wksd.ts';

await withScope(async (scope) => {
  // example.org is found by the advanced method. example.net has no subdomain, and so is found by the direct one.
  const hosts = ['openpgpkey.example.org', 'example.net'];
  const tls = await makeCertificates(scope, ...hosts);
  await mustRun(['mount', '--bind', scope.file(`127.0.0.1 localhost ${hosts.join(' ')}\n`), '/etc/hosts']);
  await mustRun([
    'mount',
    '--bind',
    scope.file('hosts: files dns\npasswd: files\ngroup: files\n'),
    '/etc/nsswitch.conf',
  ]);
  await mustRun(['mount', '--bind', scope.file('nameserver 127.0.0.1\n'), '/etc/resolv.conf']);
  // A name server that knows no name at all: it returns each query with the flags of NXDOMAIN.
  const resolver = dgram.createSocket('udp4').bind(53, '127.0.0.1').unref();
  resolver.on('message', (query, { port, address }) =>
    resolver.send(Buffer.concat([query.subarray(0, 2), Buffer.of(0x81, 0x83), query.subarray(4)]), port, address),
  );
  await mustRun(['mount', '--bind', tls.ca, '/etc/ssl/certs/ca-certificates.crt']);
  Object.assign(process.env, { SSL_CERT_FILE: tls.ca, NODE_EXTRA_CA_CERTS: tls.ca });
  for (const name of Object.keys(process.env).filter((each) => /_proxy$/i.test(each))) delete process.env[name];

  const { dovecot, relay, wksd } = await Provider.start(scope, {
    wksd: await Wksd.init(scope, '--domain', 'example.net'),
  });
  await wksd.serve([], { WKSD_HTTP_LISTEN: '127.0.0.1:443', WKSD_HTTP_TLS_KEY: tls.key, WKSD_HTTP_TLS_CERT: tls.cert });
  assert.match(
    (await wksd.must('doctor')).stdout,
    /^ok +WKD of example.org +https:\/\/openpgpkey\.[^]*^ok +WKD of example.net +https:\/\/example\.net/m,
  );

  const online = () => {
    const gnupg = new GnuPG(scope);
    fs.writeFileSync(path.join(gnupg.env.GNUPGHOME, 'dirmngr.conf'), 'standard-resolver\n');
    return gnupg;
  };
  for (const domain of ['example.org', 'example.net']) {
    const [address, owner] = [`ada@${domain}`, online()];
    const program = await owner.wksClientPath();
    const client = async (args: string[], input?: string) =>
      (await mustRun([program, ...args], { input, env: owner.env })).stdout;
    await client(['--supported', address]);
    const fingerprint = await owner.generate(`Test <${address}>`);
    const submission = await client(['--create', fingerprint, address]);
    assert.match(submission, new RegExp(`^To: key-submission@${domain}$`, 'm'));
    dovecot.deliver(submission);
    dovecot.deliver(await client(['--receive'], await until('the request', () => relay.to(address)[0])));
    await until('the notice', () => relay.to(address)[1]);

    assert.match(
      (await online().gpg(['--auto-key-locate', 'clear,wkd', '--locate-keys', address])).stdout,
      new RegExp(fingerprint),
    );
    assert.match((await owner.gpg(['--show-keys'], await fetchFromWkd(address))).stdout, new RegExp(fingerprint));
    console.log(`found ${address}`);
  }
});
