// Sequoia's sq, whose commands were renamed on the way to 1.0.
import { mustRun, run, type Scope } from './scope.ts';

const isOld = async () =>
  /^sq 0\.(\d|[12]\d|3[0-3])\./.test(
    await mustRun(['sq', '--version']).then(
      ({ stdout }) => stdout,
      () => '',
    ),
  );

const sq = async (old: string[], current: string[], input?: Buffer) =>
  mustRun((await isOld()) ? ['sq', ...old] : ['sq', '--home', 'none', ...current], { input });

/** The key with an approval of every certification that it carries. sq 1 has to know who made them. */
export async function approveAll(scope: Scope, secretKey: Buffer, certifiers: Buffer) {
  const file = scope.file(secretKey);
  const known = ['--cert-store', scope.path('cert.d'), '--keyring', scope.file(certifiers)];
  const { bytes } = await sq(
    ['key', 'attest-certifications', '--all', file],
    [...known, 'key', 'approvals', 'update', '--add-all', '--cert-file', file, '--output', '-'],
  );
  return bytes;
}

/** What sq makes of a certificate once it has parsed and checked it. */
export const inspect = async (certificate: Buffer) =>
  (await sq(['inspect', '--certifications'], ['inspect', '--certifications'], certificate)).stdout;

export const encryptTo = async (file: string, data: Buffer) =>
  (await sq(['encrypt', '--recipient-cert', file], ['encrypt', '--without-signature', '--for-file', file], data))
    .stdout;

export const fetchFromWkd = async (address: string) =>
  (await sq(['wkd', 'get', address], ['network', 'wkd', 'search', '--output', '-', address])).bytes;

export const fetchFromKeyServer = async (server: string, query: string) =>
  (
    await sq(
      ['keyserver', '--server', server, 'get', query],
      ['network', 'keyserver', 'search', '--server', server, '--output', '-', query],
    )
  ).bytes;

export async function sendToKeyServer(server: string, file: string) {
  await sq(
    ['keyserver', '--server', server, 'send', file],
    ['network', 'keyserver', 'publish', '--server', server, '--cert-file', file],
  );
}

const inStore = (certd: string, ...args: string[]) => ['sq', '--home', 'none', '--cert-store', certd, ...args];

/** The keys that a cert-d's trust root binds to the address. It needs sq 1, as 0.27 knows no cert-d. */
export async function authenticated(certd: string, address: string) {
  const { status, stdout } = await run(inStore(certd, 'pki', 'lookup', '--email', address));
  return status === 0 ? [...stdout.matchAll(/^ - ([0-9A-F]{40})$/gm)].map(([, fingerprint]) => fingerprint) : [];
}

/** All that sq 1 would pass on from a cert-d. */
export const exportAll = async (certd: string) => (await mustRun(inStore(certd, 'cert', 'export', '--all'))).bytes;
