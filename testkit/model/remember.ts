// The real cryptography, with each result remembered. The model has few keys, so it meets the same sums again and again.
import { createHash } from 'node:crypto';
import type * as Engine from '../../src/pgp/engine.ts';
import type * as Signing from '../../src/pgp/signing.ts';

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

/** The secret keys are looked up each time, as their file may be damaged. The model's mails name their recipient. */
function rememberingSessionKeys(engine: typeof Engine): typeof Engine.decryptSessionKey {
  const decrypt = remembering(
    (body: Buffer, secrets: readonly Engine.SecretKey[]) => engine.decryptSessionKey(body, async () => secrets),
    (body, secrets) => [body, ...secrets.map(({ key }) => key.body)],
  );
  return async (body, secretsFor) => decrypt(body, await secretsFor(body.toString('hex', 1, 9).toUpperCase()));
}

export const rememberedSigning = (signing: typeof Signing): typeof Signing => ({
  ...signing,
  verifies: remembering(signing.verifies, (key, { body }, subject, metadata) => [key.body, body, subject, metadata]),
  signerOf: remembering(signing.signerOf, ({ body }) => [body]),
});

export const rememberedEngine = (engine: typeof Engine): typeof Engine => ({
  ...engine,
  unlock: remembering(engine.unlock, ({ body }, passphrase) => [body, passphrase]),
  decryptSessionKey: rememberingSessionKeys(engine),
  decryptData: remembering(engine.decryptData, ({ body }, { key }) => [body, key]),
  encrypt: remembering(engine.encrypt, ({ key }, packets) => [key.body, ...packets.map(({ body }) => body)]),
});
