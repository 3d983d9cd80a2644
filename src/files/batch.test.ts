import fs from 'node:fs';
import path from 'node:path';
import { expect } from 'vitest';
import { test } from '../../testkit/test.ts';
import { Batch } from './batch.ts';

const areaIn = (folder: string, phase = 0) => ({
  scratch: path.join(folder, 'tmp'),
  fileMode: 0o644,
  folderMode: 0o755,
  phase,
});

test('modes do not depend on the umask', async ({ scope }) => {
  const [batch, file] = [new Batch(), path.join(scope.folder, 'a/b')];
  batch.write(areaIn(scope.folder), file, Buffer.from('x'));
  const before = process.umask(0o077);
  await batch.commit().finally(() => process.umask(before));
  expect([file, path.dirname(file)].map((each) => fs.statSync(each).mode & 0o777)).toEqual([0o644, 0o755]);
});

test('a later phase does not change when an earlier one fails, and no temporary file stays', async ({ scope }) => {
  const [batch, blocked, late] = [new Batch(), scope.path('folder'), scope.file('old')];
  fs.mkdirSync(blocked);
  batch.write(areaIn(scope.folder, 1), late, Buffer.from('new'));
  batch.write(areaIn(scope.folder, 0), blocked, Buffer.from('x'));
  await expect(batch.commit()).rejects.toThrow('EISDIR');
  expect([fs.readFileSync(late, 'utf8'), fs.readdirSync(areaIn(scope.folder).scratch)]).toEqual(['old', []]);
});

test('a transaction that throws leaves nothing, and does not fail those beside it', async ({ scope, site }) => {
  const files = [scope.path('a'), scope.path('b')];
  const results = await Promise.allSettled(
    files.map((file, index) =>
      site.store.transact(({ batch }) => {
        batch.write(areaIn(scope.folder), file, Buffer.of());
        if (index === 0) throw new Error('no');
      }),
    ),
  );
  expect([results.map(({ status }) => status), files.map((file) => fs.existsSync(file))]).toEqual([
    ['rejected', 'fulfilled'],
    [false, true],
  ]);
});
