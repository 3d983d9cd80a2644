// Loads the bundles of dist/, each with the code that V8 compiled for it during the build. Finding and compiling hundreds
// of modules would otherwise take most of a command's time. Under another Node.js the cache is passed over.
import fs from 'node:fs';
import { createRequire } from 'node:module';
import vm from 'node:vm';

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

export function load(name: string): unknown {
  const known = loaded.get(name);
  if (known) return known.module.exports;
  const [filename, cache] = [fileOf(name), cacheOf(name)];
  const cachedData = fs.existsSync(cache) ? fs.readFileSync(cache) : undefined;
  const script = new vm.Script(fs.readFileSync(filename, 'latin1'), { filename, cachedData });
  const module = { exports: {} };
  loaded.set(name, { script, module });
  (script.runInThisContext() as Body)(module.exports, required, module, filename, FOLDER);
  return module.exports;
}

/** For the build. A cache gains the functions that have run since it was read. */
export function saveCaches(): void {
  for (const [name, { script }] of loaded) fs.writeFileSync(cacheOf(name), script.createCachedData());
}
