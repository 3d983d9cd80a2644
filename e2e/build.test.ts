import fs from 'node:fs';
import path from 'node:path';
import { expect } from 'vitest';
import { ROOT, mustRun, type Scope } from '../testkit/scope.ts';
import { test } from '../testkit/test.ts';

function copyOfBuild(scope: Scope) {
  const root = scope.path('copy');
  for (const name of ['dist', 'package.json']) {
    fs.cpSync(path.join(ROOT, name), path.join(root, name), { recursive: true });
  }
  return {
    bundle: path.join(root, 'dist/bundles/wksd.js'),
    cache: path.join(root, `dist/bundles/wksd.${process.version}-${process.arch}.cache`),
    help: async () => (await mustRun([process.execPath, path.join(root, 'dist/src/cli/main.js'), '--help'])).stdout,
  };
}

test('a code cache that is damaged, empty or missing is passed over', async ({ scope }) => {
  const { cache, help } = copyOfBuild(scope);
  const sound = await help();
  for (const contents of [fs.readFileSync(cache).fill(0, 20_000, 300_000), '']) {
    fs.writeFileSync(cache, contents);
    expect(await help()).toBe(sound);
  }
  fs.rmSync(cache);
  expect(await help()).toBe(sound);
});

test('a bundle that was edited runs as it is, and not from its cache', async ({ scope }) => {
  const { bundle, help } = copyOfBuild(scope);
  fs.writeFileSync(bundle, fs.readFileSync(bundle, 'latin1').replace('Finding out:', 'FINDING OUT:'));
  expect(await help()).toContain('FINDING OUT:');
});

test('the licences of the bundled libraries are shipped with them', () => {
  const licences = fs.readFileSync(path.join(ROOT, 'dist/bundles/LICENSES.txt'), 'utf8');
  expect(licences).toMatch(/^== openpgp \S+ \(LGPL.*\n+\s*GNU LESSER GENERAL PUBLIC LICENSE/m);
  expect(licences).toMatch(/^== zod /m);
});
