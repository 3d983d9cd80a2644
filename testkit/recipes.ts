// The settings that docs/providers.md shows, so that tests run what an operator copies.
import fs from 'node:fs';
import path from 'node:path';
import { ROOT } from './scope.ts';

/** The [accounts] table under a heading, with what an operator would change in it. */
export function accountsRecipe(heading: string, changes: Record<string, string>) {
  const page = fs.readFileSync(path.join(ROOT, 'docs/providers.md'), 'utf8');
  const [table] = /^\[accounts\]\n[^`]*/m.exec(page.slice(page.indexOf(`## ${heading}\n`)))!;
  return Object.entries(changes).reduce((changed, [from, to]) => changed.replaceAll(from, to), table);
}
