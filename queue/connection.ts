// One connection to Redis: to a server, or to whichever is the master by the word of its Sentinels. It needs no command
// of the ACL category @dangerous, which has INFO.
import type { ConnectionOptions as TlsOptions } from 'node:tls';
import { Redis, type RedisOptions } from 'ioredis';
import { reconnectDelay } from './retry.ts';

export interface RedisSettings {
  /** A redis:// or rediss:// URL, or the path of a Unix socket. With `sentinels`, its host is the master's name. */
  location: string;
  /** Asked again before each new connection. A password in the URL comes first. */
  password?: (() => string) | undefined;
  tls?: TlsOptions | undefined;
  sentinels?: { host: string; port: number }[] | undefined;
  sentinelPassword?: string | undefined;
}

/** What a master says once it has been made a replica. The connection stays open, and leads nowhere. */
const DEMOTED = /READONLY|UNBLOCKED force|MASTERDOWN/;

const CLUSTER_REPLY = /CROSSSLOT|CLUSTERDOWN|\bMOVED \d|non local key/;

export const NO_CLUSTER = 'Redis Cluster is not supported: use a single server, or Sentinel';

/** The error in words that name its cause. */
export const explained = (error: Error): Error =>
  CLUSTER_REPLY.test(error.message) ? new Error(`${NO_CLUSTER} (${error.message})`) : error;

function passwordIn({ location, password }: RedisSettings): string | undefined {
  const inUrl = URL.canParse(location) ? decodeURIComponent(new URL(location).password) : '';
  return inUrl || password?.();
}

function sentinelOptions(
  { location, sentinels, sentinelPassword, tls }: RedisSettings,
  isPatient: boolean,
): RedisOptions {
  if (!sentinels) return {};
  const { protocol, hostname } = new URL(location);
  const secure = tls ?? (protocol === 'rediss:' ? {} : undefined);
  return {
    name: decodeURIComponent(hostname),
    sentinels: sentinels.map((each) => ({ ...each })),
    ...(sentinelPassword && { sentinelPassword }),
    ...(secure && { enableTLSForSentinelMode: true, tls: secure, sentinelTLS: secure }),
    sentinelCommandTimeout: 2000,
    sentinelRetryStrategy: (failures) => (isPatient ? reconnectDelay(failures) : null),
    // A master that is cut off from its Sentinels goes on taking writes, and only they can tell that it is replaced.
    failoverDetector: isPatient,
    sentinelReconnectStrategy: reconnectDelay,
  };
}

/** ioredis tells of no error if the server hangs up before the connection is ready. */
function reportingHangUps(redis: Redis): Redis {
  let isGreeting = false;
  redis.on('connect', () => (isGreeting = true));
  for (const event of ['ready', 'error']) redis.on(event, () => (isGreeting = false));
  return redis.on('close', () => {
    if (isGreeting) redis.emit('error', new Error('Redis has hung up'));
  });
}

/** A patient connection is opened again and again, and its commands wait meanwhile. Any other fails at once. */
export function connectRedis(settings: RedisSettings, isPatient: boolean): Redis {
  const password = passwordIn(settings);
  // Of two settings of an option the first counts, and a URL with a user would set an empty password.
  const options: RedisOptions = {
    ...(password && { password }),
    ...(settings.tls && { tls: settings.tls }),
    ...sentinelOptions(settings, isPatient),
    // Longer than a worker's blocking read, so it ends only a connection that has fallen silent.
    socketTimeout: isPatient ? 15_000 : 5000,
    connectTimeout: 5000,
    maxRetriesPerRequest: isPatient ? null : 0,
    enableReadyCheck: false,
    reconnectOnError: ({ message }) => isPatient && DEMOTED.test(message),
    // BullMQ copies these options for its workers, so `this` is those of the connection at hand.
    retryStrategy(this: RedisOptions, failures) {
      if (!isPatient) return null;
      try {
        this.password = passwordIn(settings);
      } catch {
        // The file is being replaced, or is gone. The last password is the best there is.
      }
      return reconnectDelay(failures);
    },
  };
  return reportingHangUps(
    new (Redis as new (options: RedisOptions, location: string) => Redis)(options, settings.location),
  );
}
