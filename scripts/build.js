// npm run build: bundles the source and its larger libraries into dist/, and has V8 compile them. src/base/bundles.ts
// loads the result.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { build } from 'esbuild';
import * as openpgp from 'openpgp';

process.chdir(path.dirname(import.meta.dirname));

/** The programs, each with the file that starts it. */
const PROGRAMS = {
  wksd: ['src/cli/main.ts', 'src/cli/main.js'],
  thread: ['src/service/thread.ts', 'thread.js'],
  probe: ['src/doctor/probe.ts', 'probe.js'],
};

/** These get a bundle each, so that a process reads only those that it uses, and of each only what wksd names. */
const LIBRARIES = {
  openpgp: `export { ${/import \{([^}]+)\} from 'openpgp'/.exec(fs.readFileSync('src/pgp/library.ts', 'utf8'))[1]} enums, generateKey } from 'openpgp'`,
  mailparser: "export { simpleParser } from 'mailparser'",
  imapflow: "export { ImapFlow } from 'imapflow'",
  bullmq: "export { Queue, Worker, defaultRepeatStrategy } from 'bullmq'",
  ioredis: "module.exports = require('ioredis')",
  pino: "module.exports = require('pino')",
};

/** These stay in node_modules: they have files of their own, or are seldom needed. */
const UNBUNDLED = ['koffi', 'piscina', 'msgpackr-extract', 'prom-client', 'liquidjs', '@fastify/busboy'];

const COMMON = {
  bundle: true,
  platform: 'node',
  target: 'node20',
  format: 'cjs',
  logLevel: 'warning',
  supported: { 'dynamic-import': false },
  define: {
    'import.meta.dirname': '__dirname',
    'import.meta.url': '__filename',
    // OpenPGP.js would load the web streams for these, and wksd unpacks by node:zlib.
    CompressionStream: 'undefined',
    DecompressionStream: 'undefined',
  },
};

/** Returns the folders of the packages that went into it. */
async function bundle(name, options) {
  const { outputFiles, metafile } = await build({
    ...COMMON,
    external: [...UNBUNDLED, ...Object.keys(LIBRARIES).filter((each) => each !== name)],
    minifyWhitespace: true,
    minifySyntax: true,
    lineLimit: 200,
    write: false,
    metafile: true,
    ...options,
  });
  // ASCII is quicker to read, and takes half the memory.
  const escaped = (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
  const code = outputFiles[0].text.replace(/[\u0080-\uffff]/g, escaped);
  const text = `(function (exports, require, module, __filename, __dirname) {'use strict';${code}})`;
  fs.writeFileSync(`dist/bundles/${name}.js`, text);
  return Object.keys(metafile.inputs).flatMap((file) => /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(file)?.[0] ?? []);
}

function licenceOf(folder) {
  const { name, version, license } = JSON.parse(fs.readFileSync(`${folder}/package.json`, 'utf8'));
  const files = fs.readdirSync(folder).filter((file) => /^(licen[cs]e|copying|notice)/i.test(file));
  const texts = files.map((file) => fs.readFileSync(`${folder}/${file}`, 'utf8'));
  return [`== ${name} ${version} (${license})`, ...texts].join('\n\n');
}

function writeStarter(name, file) {
  const loader = path.relative(path.dirname(file), 'load.js');
  fs.mkdirSync(path.dirname(`dist/${file}`), { recursive: true });
  const text = `#!/usr/bin/env node\nmodule.exports = require('./${loader}').load('${name}');\n`;
  fs.writeFileSync(`dist/${file}`, text, { mode: 0o755 });
}

/** Takes a key through a publication, since V8 compiles only the functions that run. */
async function warmUp(folder) {
  const hook = path.join(folder, 'hook.cjs');
  fs.writeFileSync(hook, `process.on('exit', require(${JSON.stringify(path.resolve('dist/load.js'))}).saveCaches);`);
  const node = (args, input) =>
    execFileSync(process.execPath, ['--require', hook, ...args], { input, env: {}, encoding: 'utf8', stdio: 'pipe' });
  const wksd = (args, input) => node(['dist/src/cli/main.js', '--config', `${folder}/state/wksd.toml`, ...args], input);
  node(['-e', `${JSON.stringify(Object.keys(LIBRARIES))}.forEach(require('./dist/load.js').load)`]);
  wksd(['init', '--domain', 'example.org', '--state-dir', `${folder}/state`]);
  const encryptionKeys = await openpgp.readKey({ armoredKey: wksd(['submission-key', 'export']) });
  async function receive(type, text) {
    const message = await openpgp.createMessage({ text: `Content-Type: application/${type}\n\n${text}` });
    const mail = `From: ada@example.org\n\n${await openpgp.encrypt({ message, encryptionKeys })}`;
    return wksd(['receive'], mail);
  }
  const { privateKey } = await openpgp.generateKey({ userIDs: { email: 'ada@example.org' }, format: 'object' });
  const [armoredMessage] = /-----BEGIN PGP MESSAGE[^]+END PGP MESSAGE-----/.exec(
    await receive('pgp-keys', privateKey.toPublic().armor()),
  );
  const { data } = await openpgp.decrypt({
    message: await openpgp.readMessage({ armoredMessage }),
    decryptionKeys: privateKey,
  });
  await receive('vnd.gnupg.wks', data.replace('request', 'response'));
}

fs.rmSync('dist', { recursive: true, force: true });
fs.mkdirSync('dist/bundles', { recursive: true });
await build({ ...COMMON, entryPoints: ['src/base/bundles.ts'], outfile: 'dist/load.js' });
const packages = await Promise.all([
  ...Object.entries(PROGRAMS).map(([name, [source]]) => bundle(name, { entryPoints: [source] })),
  ...Object.entries(LIBRARIES).map(([name, contents]) => bundle(name, { stdin: { contents, resolveDir: '.' } })),
]);
fs.writeFileSync('dist/bundles/LICENSES.txt', [...new Set(packages.flat())].sort().map(licenceOf).join('\n\n'));
fs.writeFileSync('dist/package.json', '{ "type": "commonjs" }\n');
for (const [name, [, file]] of Object.entries(PROGRAMS)) writeStarter(name, file);

const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'wksd-build-'));
await warmUp(folder).finally(() => fs.rmSync(folder, { recursive: true }));
