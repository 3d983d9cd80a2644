// Where Redis is: at the configured URL, or on the socket of the private server that `serve` keeps.
import path from 'node:path';
import { Broker, connectRedis, type BrokerSettings } from '../../queue/broker.ts';
import { PrivateRedis, hasRedisServer } from '../../queue/private-redis.ts';
import { SetupError, TemporaryFailure, messageOf } from '../base/failure.ts';
import type { Config } from '../config/schema.ts';
import { readNamedFile, readSecret } from '../config/secrets.ts';
import { makeFolder } from '../files/access.ts';
import { tryLock } from '../files/lock.ts';

/** The room for a path in a sockaddr_un, on the systems with the least. */
const LONGEST_SOCKET_PATH = 103;

const privateSocket = ({ state_dir }: Config): string => path.join(state_dir, 'run', 'redis.sock');

export function brokerSettings(config: Config): BrokerSettings {
  const { url, prefix, password_file, ca_file } = config.redis;
  if (!url) return { location: privateSocket(config), prefix };
  return {
    location: url,
    prefix,
    password: password_file && readSecret('redis.password_file', password_file),
    tls: ca_file ? { ca: readNamedFile('redis.ca_file', ca_file) } : undefined,
  };
}

export function checkPrivateRedis(config: Config): void {
  if (!hasRedisServer()) throw new SetupError('redis-server is not installed: install it, or set redis.url');
  if (Buffer.byteLength(privateSocket(config)) > LONGEST_SOCKET_PATH) {
    throw new SetupError(
      `${privateSocket(config)} is too long for a socket: use a shorter state_dir, or set redis.url`,
    );
  }
}

/** Returns the function that stops it. */
export async function startPrivateRedis(
  config: Config,
  onExit: (lastWords: string) => void,
): Promise<() => Promise<void>> {
  checkPrivateRedis(config);
  const socket = privateSocket(config);
  makeFolder(path.dirname(socket), 0o700);
  const release = tryLock(`${socket}.lock`);
  if (!release) throw new SetupError('another "wksd serve" runs on this state folder; to run several, set redis.url');
  const server = new PrivateRedis(socket, onExit);
  await server.start();
  return () => server.stop().finally(release);
}

/** For commands: it fails at once where the service would wait. */
export async function withBroker<Result>(config: Config, work: (broker: Broker) => Promise<Result>): Promise<Result> {
  const settings = brokerSettings(config);
  let cause: unknown;
  const broker = new Broker(connectRedis(settings, false), settings.prefix, (error) => (cause ??= error));
  try {
    await broker.redis.ping();
    return await work(broker);
  } catch (error) {
    throw new TemporaryFailure(`Redis does not answer: ${messageOf(cause ?? error)}`);
  } finally {
    await broker.close();
  }
}
