// Makes a script's namespaces look like the Internet to a client: names, port 443 and the system's CA bundle all lead
// to wksd. It mounts over files in /etc, so it is only for scripts that `runIsolated` starts.
import dgram from 'node:dgram';
import fs from 'node:fs';
import path from 'node:path';
import { GnuPG } from '../../testkit/gnupg.ts';
import { mustRun, type Scope } from '../../testkit/scope.ts';
import { makeCertificates } from '../../testkit/tls.ts';

/** A name server that knows no name at all: it returns each query with the flags of NXDOMAIN. */
function startResolver() {
  const resolver = dgram.createSocket('udp4').bind(53, '127.0.0.1').unref();
  resolver.on('message', (query, { port, address }) =>
    resolver.send(Buffer.concat([query.subarray(0, 2), Buffer.of(0x81, 0x83), query.subarray(4)]), port, address),
  );
}

/** Only `hosts` exist. Returns the CA's file, and the environment in which `wksd serve` answers for them. */
export async function simulateInternet(scope: Scope, ...hosts: string[]) {
  const { ca, cert, key } = await makeCertificates(scope, ...hosts);
  const replacements = {
    '/etc/hosts': scope.file(`127.0.0.1 localhost ${hosts.join(' ')}\n`),
    '/etc/nsswitch.conf': scope.file('hosts: files dns\npasswd: files\ngroup: files\n'),
    '/etc/resolv.conf': scope.file('nameserver 127.0.0.1\n'),
    '/etc/ssl/certs/ca-certificates.crt': ca,
  };
  for (const [target, file] of Object.entries(replacements)) await mustRun(['mount', '--bind', file, target]);
  startResolver();
  Object.assign(process.env, { SSL_CERT_FILE: ca, NODE_EXTRA_CA_CERTS: ca });
  for (const name of Object.keys(process.env).filter((each) => /_proxy$/i.test(each))) delete process.env[name];
  return { ca, https: { WKSD_HTTP_LISTEN: '127.0.0.1:443', WKSD_HTTP_TLS_KEY: key, WKSD_HTTP_TLS_CERT: cert } };
}

/** A GnuPG that looks names up through the system, and not with its built-in resolver. */
export function onlineGnuPG(scope: Scope) {
  const gnupg = new GnuPG(scope);
  fs.writeFileSync(path.join(gnupg.env.GNUPGHOME, 'dirmngr.conf'), 'standard-resolver\n');
  return gnupg;
}
