// A whole mail provider on loopback around one installation of wksd.
import { Dovecot, type DovecotOptions } from './dovecot.ts';
import { Owner } from './keys.ts';
import type { Client } from './mails.ts';
import { RedisServer } from './redis.ts';
import { Relay, type RelayOptions } from './relay.ts';
import { until, type Scope } from './scope.ts';
import { Wksd } from './wksd.ts';

export class Provider {
  dovecot!: Dovecot;
  relay!: Relay;
  redis!: RedisServer;
  wksd!: Wksd;

  /** With `delivers`, the relay passes mail on to Dovecot. */
  static async start(
    scope: Scope,
    options: DovecotOptions & { delivers?: boolean; wksd?: Wksd; relay?: RelayOptions } = {},
  ) {
    const [dovecot, redis, wksd] = await Promise.all([
      Dovecot.start(scope, options),
      RedisServer.start(scope),
      options.wksd ?? Wksd.init(scope),
    ]);
    const relay = await Relay.start(scope, {
      ...options.relay,
      lmtpPort: options.delivers ? dovecot.ports.lmtp : undefined,
    });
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
