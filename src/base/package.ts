// Where wksd itself is installed.
import fs from 'node:fs';
import path from 'node:path';

const here = import.meta.dirname;

/** The folder with package.json, whether this runs from src/base/ or from the bundles of dist/. */
export const PACKAGE_ROOT = path.resolve(here, path.basename(here) === 'dist' ? '..' : '../..');

export const packageVersion = (): string =>
  (JSON.parse(fs.readFileSync(path.join(PACKAGE_ROOT, 'package.json'), 'utf8')) as { version: string }).version;
