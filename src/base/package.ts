// Where wksd itself is installed.
import fs from 'node:fs';
import path from 'node:path';

const above = path.resolve(import.meta.dirname, '../..');

/** The folder with package.json, whether this runs from src/ or from dist/src/. */
export const PACKAGE_ROOT = fs.existsSync(path.join(above, 'package.json')) ? above : path.dirname(above);

export const packageVersion = (): string =>
  (JSON.parse(fs.readFileSync(path.join(PACKAGE_ROOT, 'package.json'), 'utf8')) as { version: string }).version;
