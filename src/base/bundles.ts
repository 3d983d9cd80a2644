// Loads the bundles of dist/, each with the code that V8 compiled for it during the build. Finding and compiling hundreds
// of modules would otherwise take most of a command's time. Under another Node.js the cache is passed over.
import fs from 'node:fs';
import { createRequire } from 'node:module';
import vm from 'node:vm';
import { crc32 } from 'node:zlib';

interface Bundle {
  script: vm.Script;
  module: { exports: unknown };
}

type Body = (
  exports: unknown,
  require: (name: string) => unknown,
  module: object,
  file: string,
  folder: string,
) => void;

const FOLDER = import.meta.dirname;

const loaded = new Map<string, Bundle>();

const fileOf = (name: string): string => `${FOLDER}/bundles/${name}.js`;
const cacheOf = (name: string): string => `${FOLDER}/bundles/${name}.${process.version}-${process.arch}.cache`;

const fromNode = createRequire(`${FOLDER}/`);

/** A library that has a bundle of its own is taken from there, and so is wksd's private copy. */
const required = (name: string): unknown =>
  !name.startsWith('node:') && fs.existsSync(fileOf(name)) ? load(name) : fromNode(name);

/** V8 checks only the length of the source, and nothing of the cache: a damaged one would crash the process. */
const checksumOf = (source: Buffer, cache: Buffer): number => crc32(cache, crc32(source));

const CHECKSUM_SIZE = 4;

function soundCache(name: string, source: Buffer): Buffer | undefined {
  try {
    const file = fs.readFileSync(cacheOf(name));
    const cache = file.subarray(0, -CHECKSUM_SIZE);
    return file.readUInt32BE(cache.length) === checksumOf(source, cache) ? cache : undefined;
  } catch {
    return undefined;
  }
}

export function load(name: string): unknown {
  const known = loaded.get(name);
  if (known) return known.module.exports;
  const filename = fileOf(name);
  const source = fs.readFileSync(filename);
  const script = new vm.Script(source.toString('latin1'), { filename, cachedData: soundCache(name, source) });
  const module = { exports: {} };
  loaded.set(name, { script, module });
  (script.runInThisContext() as Body)(module.exports, required, module, filename, FOLDER);
  return module.exports;
}

/** For the build. A cache gains the functions that have run since it was read. */
export function saveCaches(): void {
  for (const [name, { script }] of loaded) {
    const [cache, checksum] = [script.createCachedData(), Buffer.alloc(CHECKSUM_SIZE)];
    checksum.writeUInt32BE(checksumOf(fs.readFileSync(fileOf(name)), cache));
    fs.writeFileSync(cacheOf(name), Buffer.concat([cache, checksum]));
  }
}
