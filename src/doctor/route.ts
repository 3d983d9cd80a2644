// The way that the kernel takes to a file. A folder may be closed or hidden on the way to a link, or behind it.
import fs from 'node:fs';
import path from 'node:path';

/** The kernel's own limit, which ends a loop. */
const MOST_LINKS = 40;

function linkTarget(file: string): string | undefined {
  try {
    return fs.readlinkSync(file);
  } catch {
    return undefined;
  }
}

/** Every folder and link that is passed, in order. The last entry is the file itself, under its real name. */
export function routeTo(file: string): string[] {
  const route: string[] = [];
  const names = file.split('/');
  let [folder, links] = ['/', 0];
  for (let name = names.shift(); name !== undefined; name = names.shift()) {
    const step = path.join(folder, name);
    const target = links < MOST_LINKS ? linkTarget(step) : undefined;
    route.push(step);
    if (target === undefined) {
      folder = step;
      continue;
    }
    links++;
    names.unshift(...target.split('/'));
    if (path.isAbsolute(target)) folder = '/';
  }
  return route;
}

export const isWithin = (file: string, folder: string): boolean =>
  `${file}/`.startsWith(folder.endsWith('/') ? folder : `${folder}/`);
