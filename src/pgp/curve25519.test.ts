import * as openpgp from 'openpgp';
import { afterEach, expect, test, vi } from 'vitest';
import { areCurvesExperimental, detourCurves } from './curve25519.ts';

/** The detours are the object's own properties, and Node's methods are inherited. */
function endDetours() {
  for (const name of Object.keys(crypto.subtle)) Reflect.deleteProperty(crypto.subtle, name);
}

/** Makes Web Crypto refuse both curves, so that the library falls back on its own code. Returns what it was asked for. */
function refuseCurves() {
  const asked: unknown[] = [];
  const inherited = Object.getPrototypeOf(crypto.subtle);
  for (const name of ['generateKey', 'importKey']) {
    const usual = inherited[name].bind(crypto.subtle);
    vi.spyOn(inherited, name).mockImplementation(async (...args) => {
      const curve = args.find((each) => each === 'Ed25519' || each === 'X25519');
      if (!curve) return usual(...args);
      asked.push(curve);
      throw new DOMException('refused', 'NotSupportedError');
    });
  }
  return asked;
}

afterEach(() => {
  endDetours();
  vi.restoreAllMocks();
});

test('only the versions of Node.js that warn take the detour', () => {
  const warning = ['20.19.0', '20.19.2', '21.7.3', '22.0.0', '22.12.0', '23.4.0'];
  const quiet = ['20.19.3', '20.19.20', '20.20.2', '22.13.0', '22.100.0', '23.5.0', '23.11.1', '24.0.0', '26.1.0'];
  expect([...warning, ...quiet].filter(areCurvesExperimental)).toEqual(warning);
});

test.for<[string, object]>([
  ['legacy', { curve: 'curve25519Legacy' }],
  ['version 6', { type: 'curve25519', config: { v6Keys: true } }],
])("with a %s key, the detour avoids Web Crypto, and agrees with the library's own code", async ([, options]) => {
  const asked = refuseCurves();
  detourCurves();
  const { privateKey: key } = await openpgp.generateKey({ userIDs: { name: 'Ada' }, format: 'object', ...options });
  const write = async () =>
    openpgp.encrypt({ message: await openpgp.createMessage({ text: 'hello' }), encryptionKeys: key, signingKeys: key });
  const read = async (armoredMessage: string) => {
    const message = await openpgp.readMessage({ armoredMessage });
    return (await openpgp.decrypt({ message, decryptionKeys: key, verificationKeys: key, expectSigned: true })).data;
  };
  const detoured = await write();
  expect([await read(detoured), asked]).toEqual(['hello', []]);

  endDetours();
  const usual = await write();
  expect([await read(detoured), new Set(asked)]).toEqual(['hello', new Set(['Ed25519', 'X25519'])]);
  detourCurves();
  expect(await read(usual)).toBe('hello');
});

test('on the detour a wrong signature does not verify, and a point of small order gives no secret', async () => {
  detourCurves();
  const { subtle } = crypto;
  const pairOf = async (curve: string) => (await subtle.generateKey(curve, true, [])) as CryptoKeyPair;
  const signer = await pairOf('Ed25519');
  const signature = await subtle.sign('Ed25519', signer.privateKey, Buffer.from('yes'));
  const verdicts = ['yes', 'no'].map((text) =>
    subtle.verify('Ed25519', signer.publicKey, signature, Buffer.from(text)),
  );
  expect(await Promise.all(verdicts)).toEqual([true, false]);

  const jwk = { kty: 'OKP', crv: 'X25519', x: Buffer.alloc(32).toString('base64url') };
  const zero = await subtle.importKey('jwk', jwk, 'X25519', false, []);
  const { privateKey } = await pairOf('X25519');
  await expect(subtle.deriveBits({ name: 'X25519', public: zero }, privateKey, 256)).rejects.toThrow();
});
