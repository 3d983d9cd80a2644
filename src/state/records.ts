// The state folder's JSON files. Each carries the version of its format; docs/formats.md describes them all.
import path from 'node:path';
import { domainOf, type Address } from '../base/address.ts';
import { SetupError } from '../base/failure.ts';
import { namesIn } from '../files/access.ts';
import type { Area } from '../files/batch.ts';
import { wkdHash } from '../wkd/tree.ts';
import type { State } from './store.ts';

const VERSION = 1;

/**
 * The order in which a transaction reaches the disk. A crash between two phases leaves a state in which the same mail,
 * taken again, finishes the work: nothing is bound before its certificate and history are there, and no request is
 * spent before its key is bound.
 */
export const Phase = { groundwork: 0, binding: 1, derived: 2 } as const;

type Files = Pick<State, 'config' | 'batch'>;

export const scratchFolder = ({ state_dir }: State['config']): string => path.join(state_dir, 'tmp');

const areaOf = ({ config }: Files, phase: number): Area => ({
  scratch: scratchFolder(config),
  fileMode: 0o600,
  folderMode: 0o700,
  phase,
});

/** The name under which an address has its record in `folder`. No character of the local part is in it. */
export const nameFor = (folder: string, address: Address): string =>
  `${folder}/${domainOf(address)}/${wkdHash(address)}`;

export const recordFile = ({ state_dir }: State['config'], name: string): string => `${state_dir}/${name}.json`;

/** The files are wksd's own, so beyond the version their contents are trusted. */
export function readRecord(files: Files, name: string): unknown {
  const file = recordFile(files.config, name);
  const data = files.batch.read(file);
  if (!data) return undefined;
  let parsed: { version?: unknown };
  try {
    parsed = { ...(JSON.parse(data.toString()) as object) };
  } catch {
    throw new SetupError(`${file} is damaged: restore it from a backup, or remove it`);
  }
  const { version, ...record } = parsed;
  if (version !== VERSION) {
    throw new SetupError(`${file} is not in format ${VERSION}: a newer wksd may have written it`);
  }
  return record;
}

export function writeRecord(files: Files, name: string, record: object, phase: number = Phase.groundwork): void {
  const data = Buffer.from(`${JSON.stringify({ version: VERSION, ...record })}\n`);
  files.batch.write(areaOf(files, phase), recordFile(files.config, name), data);
}

export function removeRecord(files: Files, name: string): void {
  files.batch.remove(areaOf(files, Phase.derived), recordFile(files.config, name));
}

/** The names of the records that are on disk in one folder. */
export function* recordsIn({ state_dir }: State['config'], folder: string): Generator<string> {
  for (const name of namesIn(path.join(state_dir, folder))) {
    if (name.endsWith('.json')) yield `${folder}/${name.slice(0, -'.json'.length)}`;
  }
}
