// OpenPGP.js does Ed25519 and X25519 through Web Crypto. Some versions of Node.js, Debian 13's among them, hold those two
// to be experimental there, and say so in every process and thread. On these versions the library's calls go to the
// stable interface of node:crypto instead, behind which is the same OpenSSL. All other calls and versions are untouched.
import {
  KeyObject,
  createPrivateKey,
  createPublicKey,
  diffieHellman,
  generateKeyPair,
  sign,
  verify,
  type JsonWebKey,
} from 'node:crypto';
import { promisify } from 'node:util';

/** They are stable from 20.19.3, 22.13 and 23.5 on. */
export const areCurvesExperimental = (version: string): boolean =>
  /^(20\.19\.[0-2]$|21\.|22\.(\d|1[0-2])\.|23\.[0-4]\.)/.test(version);

const generate = promisify(generateKeyPair);

const isCurve = (algorithm: unknown): boolean => algorithm === 'Ed25519' || algorithm === 'X25519';

/** Web Crypto's own keys are of another class, so this tells the ones that were made here. */
const isOurs = (key: unknown): boolean => key instanceof KeyObject;

interface Detour {
  applies: (args: unknown[]) => boolean;
  run: (...args: never[]) => unknown;
}

/** Each method in the one form in which the pinned OpenPGP.js calls it for these curves. */
const DETOURS: Record<string, Detour> = {
  generateKey: {
    applies: ([algorithm]) => isCurve(algorithm),
    run: (algorithm: string) => (algorithm === 'X25519' ? generate('x25519') : generate('ed25519')),
  },
  importKey: {
    applies: ([format, , algorithm]) => format === 'jwk' && isCurve(algorithm),
    run: (format: 'jwk', key: JsonWebKey) => (key.d ? createPrivateKey : createPublicKey)({ format, key }),
  },
  exportKey: {
    applies: ([format, key]) => format === 'jwk' && isOurs(key),
    run: (format: 'jwk', key: KeyObject) => key.export({ format }),
  },
  deriveBits: {
    applies: ([, key]) => isOurs(key),
    run: (peer: { public: KeyObject }, privateKey: KeyObject) => diffieHellman({ publicKey: peer.public, privateKey }),
  },
  sign: {
    applies: ([, key]) => isOurs(key),
    run: (_: string, key: KeyObject, data: Uint8Array) => sign(null, data, key),
  },
  verify: {
    applies: ([, key]) => isOurs(key),
    run: (_: string, key: KeyObject, signature: Uint8Array, data: Uint8Array) => verify(null, data, key, signature),
  },
};

/** It has to change the global object, as the library offers no way to be given another. */
export function detourCurves(): void {
  const methods = crypto.subtle as unknown as Record<string, (...args: unknown[]) => Promise<unknown>>;
  for (const [name, { applies, run }] of Object.entries(DETOURS)) {
    const usual = methods[name]?.bind(crypto.subtle);
    methods[name] = async (...args) => await (applies(args) ? run(...(args as never[])) : usual?.(...args));
  }
}
