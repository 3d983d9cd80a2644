// A whole mail provider on loopback around one installation of wksd.
import { once } from 'node:events';
import net from 'node:net';
import { Dovecot, type DovecotOptions } from './dovecot.ts';
import { Owner } from './keys.ts';
import type { Client } from './mails.ts';
import { Relay } from './relay.ts';
import { freePort, isListening, mustRun, until, type Daemon, type Scope } from './scope.ts';
import { Wksd } from './wksd.ts';

export class RedisServer {
  port = 0;
  #scope!: Scope;
  daemon!: Daemon;

  static async start(scope: Scope) {
    const redis = Object.assign(new RedisServer(), { port: await freePort() });
    redis.#scope = scope;
    await redis.restart();
    return redis;
  }

  get url() {
    return `redis://127.0.0.1:${this.port}`;
  }

  /** It comes back empty. */
  async restart() {
    await this.daemon?.stop();
    this.daemon = this.#scope.daemon([
      'redis-server',
      '--bind',
      '127.0.0.1',
      '--port',
      String(this.port),
      '--save',
      '',
      '--dir',
      this.#scope.folder,
    ]);
    await this.daemon.ready(() => isListening(this.port));
  }

  async command(...words: string[]) {
    return (await mustRun(['redis-cli', '-p', String(this.port), ...words])).stdout;
  }
}

/** Stands between wksd and a server, to cut their connections or let them fall silent. */
export class Wire {
  port = 0;
  /** Is shown whatever the server sends. */
  onData: (data: Buffer) => void = () => undefined;
  readonly #sockets = new Set<net.Socket>();

  static async to(scope: Scope, port: number) {
    const wire = Object.assign(new Wire(), { port: await freePort() });
    const server = net.createServer({ noDelay: true }, (near) => {
      const far = net.connect({ port, host: '127.0.0.1', noDelay: true });
      far.on('data', (data) => wire.onData(data));
      for (const [from, to] of [
        [near, far],
        [far, near],
      ]) {
        wire.#sockets.add(from);
        from.on('error', () => undefined).on('close', () => wire.#sockets.delete(from) && to.destroy());
        from.pipe(to);
      }
    });
    await once(server.listen(wire.port, '127.0.0.1'), 'listening');
    scope.defer(() => (wire.cut(), server.close()));
    return wire;
  }

  cut() {
    for (const socket of this.#sockets) socket.destroy();
  }

  /** The open connections stay open and carry nothing more, as behind a firewall that has forgotten them. */
  silence() {
    for (const socket of this.#sockets) socket.unpipe().resume();
  }
}

export class Provider {
  dovecot!: Dovecot;
  relay!: Relay;
  redis!: RedisServer;
  wksd!: Wksd;

  /** With `delivers`, the relay passes mail on to Dovecot. */
  static async start(scope: Scope, options: DovecotOptions & { delivers?: boolean; wksd?: Wksd } = {}) {
    const [dovecot, redis, wksd] = await Promise.all([
      Dovecot.start(scope, options),
      RedisServer.start(scope),
      options.wksd ?? Wksd.init(scope),
    ]);
    const relay = await Relay.start(scope, { lmtpPort: options.delivers ? dovecot.ports.lmtp : undefined });
    Object.assign(wksd.env, {
      WKSD_IMAP_URL: dovecot.url(),
      WKSD_SMTP_URL: `smtp://127.0.0.1:${relay.port}`,
      WKSD_REDIS_URL: redis.url,
    });
    return Object.assign(new Provider(), { dovecot, relay, redis, wksd });
  }

  /** Puts a new user's submission into the inbox. */
  async submit(address: string) {
    const client = await this.wksd.client(new Owner(address));
    this.dovecot.deliver(await client.submission());
    return client;
  }

  mailTo({ address }: Pick<Client, 'address'>, index = 0) {
    return until(`mail ${index + 1} to ${address}`, () => this.relay.to(address)[index]);
  }

  /** Answers the request, and waits until the key is published. */
  async complete(client: Client) {
    this.dovecot.deliver(await client.response(await this.mailTo(client)));
    const fingerprint = client.key.getFingerprint().toUpperCase();
    await until(`the key of ${client.address}`, () => this.wksd.fingerprints(client.address)[0] === fingerprint);
  }

  async publish(address: string) {
    await this.complete(await this.submit(address));
  }

  emptied(seconds?: number) {
    return until('an empty inbox', () => this.dovecot.count() === 0, seconds);
  }
}
