// Structured logs: one JSON object a line, on stderr. Nothing that holds a nonce or a secret is ever passed to them.
import { pino, type Logger } from 'pino';
import { messageOf } from '../base/failure.ts';
import type { Config } from '../config/schema.ts';

export type Log = Logger;

export function createLog({ log_level }: Config): Log {
  const destination = pino.destination({ dest: 2, sync: true, maxLength: 2 ** 20 });
  // A full disk under the log must not stop the service.
  destination.on('error', () => undefined);
  return pino(
    {
      level: log_level,
      base: { pid: process.pid },
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (level) => ({ level }) },
    },
    destination,
  );
}

/**
 * Reports a fault that recurs at most once in ten seconds. Only the message is logged: errors can carry their input.
 */
export function faultReporter(log: Log, what: string): (error: unknown) => void {
  let last = -Infinity;
  return (error) => {
    if (performance.now() - last < 10_000) return;
    last = performance.now();
    log.warn({ cause: messageOf(error) }, what);
  };
}
