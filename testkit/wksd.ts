// The built command, run as an operator runs it.
import fs from 'node:fs';
import path from 'node:path';
import { parseAddress } from '../src/base/address.ts';
import { readIfPresent } from '../src/files/access.ts';
import { encodePackets, type Packet } from '../src/pgp/packets.ts';
import { keyFile } from '../src/wkd/tree.ts';
import { Owner } from './keys.ts';
import { Client, SUBMISSION } from './mails.ts';
import { ROOT, freePort, mustRun, run, type Running, type Scope } from './scope.ts';
import { fingerprintsIn } from './site.ts';

export const PROGRAM = [process.execPath, path.join(ROOT, 'dist/src/cli/main.js')];

export class Wksd {
  readonly scope: Scope;
  readonly state: string;
  readonly configFile: string;
  /** Given to every command. */
  env: Record<string, string> = {};
  program = PROGRAM;

  constructor(scope: Scope, state = scope.path('state')) {
    this.scope = scope;
    this.state = state;
    this.configFile = path.join(state, 'wksd.toml');
  }

  static async init(scope: Scope, ...args: string[]) {
    return new Wksd(scope).init(...args);
  }

  async init(...args: string[]) {
    await mustRun([...this.program, 'init', '--domain', 'example.org', '--state-dir', this.state, ...args], {
      env: this.env,
    });
    return this;
  }

  argv(...args: string[]) {
    return [...this.program, '--config', this.configFile, ...args];
  }

  run(args: string[], options: Running = {}) {
    return run(this.argv(...args), { ...options, env: { ...this.env, ...options.env } });
  }

  must(...args: string[]) {
    return mustRun(this.argv(...args), { env: this.env });
  }

  async json(...args: string[]) {
    return JSON.parse((await this.must(...args, '--json')).stdout);
  }

  keyFile(packets: Packet[]) {
    return this.scope.file(encodePackets(packets), 'key.pgp');
  }

  install(owner: Owner, packets = owner.packets) {
    return this.must('keys', 'install', this.keyFile(packets), owner.address);
  }

  async receive(mail: string | Promise<string>): Promise<{ outcomes: { code: string }[]; mails: string[] }> {
    return JSON.parse((await mustRun(this.argv('receive', '--json'), { input: await mail, env: this.env })).stdout);
  }

  pathOf(address: string) {
    return keyFile(path.join(this.state, 'wkd'), parseAddress(address)!);
  }

  file(address: string) {
    return readIfPresent(this.pathOf(address));
  }

  fingerprints(address: string) {
    return fingerprintsIn(this.file(address));
  }

  client(owner: Pick<Owner, 'address' | 'secretKey'> = new Owner()) {
    return Client.of(owner, this.file(SUBMISSION)!);
  }

  /** Every file of the state with its contents, to show that a command changed nothing. */
  snapshot() {
    const names = fs
      .readdirSync(this.state, { recursive: true, encoding: 'utf8' })
      .filter((name) => !name.endsWith('.lock'));
    const files = names.map((name) => path.join(this.state, name)).filter((file) => fs.statSync(file).isFile());
    return Object.fromEntries(files.map((file) => [file, fs.readFileSync(file, 'base64')]));
  }

  /** The settings for a web side on a port of its own. */
  static async webSettings() {
    const port = await freePort();
    return { WKSD_HTTP_LISTEN: `127.0.0.1:${port}`, WKSD_WEB_URL: `http://127.0.0.1:${port}` };
  }

  async serve(args: string[] = [], env: Record<string, string> = {}) {
    const port = await freePort();
    const daemon = this.scope.daemon(this.argv('serve', ...args), {
      WKSD_HTTP_LISTEN: `127.0.0.1:${port}`,
      ...this.env,
      ...env,
    });
    return Object.assign(await daemon.ready(() => daemon.log.includes('"started"')), { port });
  }
}
