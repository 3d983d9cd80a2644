// Sequoia's sq, whose commands were renamed on the way to 1.0.
import { mustRun } from './scope.ts';

const isOld = async () =>
  /^sq 0\.(\d|[12]\d|3[0-3])\./.test(
    await mustRun(['sq', '--version']).then(
      ({ stdout }) => stdout,
      () => '',
    ),
  );

const sq = async (old: string[], current: string[], input?: Buffer) =>
  mustRun((await isOld()) ? ['sq', ...old] : ['sq', '--home', 'none', ...current], { input });

/** The secret key with an approval of every certification that it carries. */
export const approveAll = async (file: string) =>
  (
    await sq(
      ['key', 'attest-certifications', '--all', file],
      ['key', 'approvals', 'update', '--add-all', '--cert-file', file, '--output', '-'],
    )
  ).bytes;

/** What sq makes of a certificate once it has parsed and checked it. */
export const inspect = async (certificate: Buffer) =>
  (await sq(['inspect', '--certifications'], ['inspect', '--certifications'], certificate)).stdout;

export const encryptTo = async (file: string, data: Buffer) =>
  (await sq(['encrypt', '--recipient-cert', file], ['encrypt', '--without-signature', '--for-file', file], data))
    .stdout;

export const fetchFromWkd = async (address: string) =>
  (await sq(['wkd', 'get', address], ['network', 'wkd', 'search', '--output', '-', address])).bytes;
