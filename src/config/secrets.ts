// Reads the files that settings name. They are read at each use, so a renewed token or certificate needs no restart.
import fs from 'node:fs';
import { SetupError, messageOf } from '../base/failure.ts';
import { decodeText } from '../base/text.ts';

export function readNamedFile(setting: string, file: string): Buffer {
  try {
    return fs.readFileSync(file);
  } catch (error) {
    throw new SetupError(`${setting} cannot be read: ${messageOf(error)}`);
  }
}

/** The first line of a file. */
export const readSecret = (setting: string, file: string): string =>
  decodeText(readNamedFile(setting, file)).split(/[\r\n]/)[0] ?? '';
