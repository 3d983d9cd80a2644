// Where the platforms check keeps what it has downloaded. Removing the folder makes the next run fetch all anew.
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';

export function cached(name: string) {
  const folder = path.join(process.env.XDG_CACHE_HOME || path.join(os.homedir(), '.cache'), 'wksd-platforms');
  fs.mkdirSync(folder, { recursive: true });
  return path.join(folder, name);
}
