// A Redis in protected mode says so and hangs up, and a client that has written by then sees only EPIPE. One that
// writes nothing gets to read it.
import { once } from 'node:events';
import net from 'node:net';
import tls from 'node:tls';
import type { RedisSettings } from './connection.ts';

const LISTEN_MS = 1000;

const isHangUp = (error: Error): boolean => /EPIPE|ECONNRESET|has hung up|Connection is closed/.test(error.message);

/** What the server says unasked, if `error` is that it has hung up. Otherwise `error` itself. */
export async function withLastWords(error: Error, settings: RedisSettings): Promise<Error> {
  if (!isHangUp(error) || settings.sentinels || !URL.canParse(settings.location)) return error;
  const { protocol, hostname, port } = new URL(settings.location);
  const address = { host: hostname.replace(/^\[|\]$/g, ''), port: Number(port || 6379) };
  const isSecure = protocol === 'rediss:' || settings.tls !== undefined;
  const socket = isSecure ? tls.connect({ ...address, ...settings.tls }) : net.connect(address);
  socket.on('error', () => undefined);
  try {
    const [data] = (await once(socket, 'data', { signal: AbortSignal.timeout(LISTEN_MS) })) as Buffer[];
    const [, words] = /^-([ -~]{1,200}?)(?:\. |\r)/.exec(String(data)) ?? [];
    return words ? Object.assign(new Error(words), { name: 'ReplyError' }) : error;
  } catch {
    return error;
  } finally {
    socket.destroy();
  }
}
