// The real cryptography, with each result remembered. The model has few keys, so it meets the same sums again and again.
import { createHash } from 'node:crypto';
import type * as Engine from '../../src/pgp/engine.ts';

const MOST_RESULTS = 200_000;

function remembering<Args extends unknown[], Result>(
  compute: (...args: Args) => Result,
  inputsOf: (...args: Args) => (string | Uint8Array | undefined)[],
) {
  const results = new Map<string, Result>();
  return (...args: Args) => {
    const hash = createHash('sha1');
    for (const input of inputsOf(...args)) hash.update(input ?? '').update('|');
    const name = hash.digest('base64');
    if (results.size === MOST_RESULTS) results.clear();
    if (!results.has(name)) results.set(name, compute(...args));
    return results.get(name)!;
  };
}

export const remembered = (engine: typeof Engine): typeof Engine => ({
  ...engine,
  verifies: remembering(engine.verifies, (key, { body }, subject, metadata) => [key.body, body, subject, metadata]),
  sign: remembering(engine.sign, ({ key }, { type, created, subject, subpackets = [] }) => [
    key.body,
    `${type} ${created}`,
    subject,
    ...subpackets,
  ]),
  unlock: remembering(engine.unlock, ({ body }, passphrase) => [body, passphrase]),
  decryptSessionKey: remembering(engine.decryptSessionKey, (body, secrets) => [
    body,
    ...secrets.map(({ key }) => key.body),
  ]),
  decryptData: remembering(engine.decryptData, ({ body }, { key }) => [body, key]),
  encrypt: remembering(engine.encrypt, ({ key }, packets) => [key.body, ...packets.map(({ body }) => body)]),
});
