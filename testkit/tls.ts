// A private CA and a server certificate from it.
import { mustRun, type Scope } from './scope.ts';

export async function makeCertificates(scope: Scope, ...names: string[]) {
  const [ca, caKey, cert, key] = ['ca.pem', 'ca.key', 'cert.pem', 'key.pem'].map((name) => scope.path(name));
  const request = [
    'openssl',
    'req',
    '-x509',
    '-nodes',
    '-days',
    '2',
    '-newkey',
    'ec',
    '-pkeyopt',
    'ec_paramgen_curve:P-256',
  ];
  await mustRun([...request, '-subj', '/CN=Test CA', '-keyout', caKey, '-out', ca]);
  const alternatives = ['IP:127.0.0.1', ...names.map((name) => `DNS:${name}`)].join();
  const extensions = [`subjectAltName=${alternatives}`, 'basicConstraints=CA:FALSE'].flatMap((each) => [
    '-addext',
    each,
  ]);
  await mustRun([
    ...request,
    '-subj',
    '/CN=Test server',
    '-CA',
    ca,
    '-CAkey',
    caKey,
    ...extensions,
    '-keyout',
    key,
    '-out',
    cert,
  ]);
  return { ca, cert, key };
}

export type Certificates = Awaited<ReturnType<typeof makeCertificates>>;
