// Whether an address is one of the provider's real accounts, by a list file or an HTTP look-up. When that cannot be
// told, the mail must wait: the failure is never a "no".
import { parseAddress, type Address } from '../../base/address.ts';
import { SetupError, TemporaryFailure, messageOf } from '../../base/failure.ts';
import { decodeText } from '../../base/text.ts';
import type { Config } from '../../config/schema.ts';
import { readNamedFile, readSecret } from '../../config/secrets.ts';
import { stampOf } from '../../files/access.ts';

export type AccountCheck = (address: Address) => Promise<boolean>;

const LOOKUP_TIMEOUT_MS = 5000;

/** The first address of each line, so that a spreadsheet's export, a Postfix map or a Dovecot passwd-file will do. */
export function parseAccountList(data: Buffer, file: string): Set<Address> {
  const accounts = new Set<Address>();
  for (const [index, line] of decodeText(data)
    .split(/\r\n|\r|\n/)
    .entries()) {
    const words = line.replace(/(^|\s)#.*/, '').split(/[\s,;:"<>\uFEFF]+/);
    const word = words.find((each) => each.includes('@'));
    const address = word && parseAddress(word.replace(/^'(.*)'$/, '$1'));
    if (address) accounts.add(address);
    // Leaving an account out in silence would refuse its owner for no reason that she can see.
    else if (word?.includes('\uFFFD')) throw new SetupError(`${file}, line ${index + 1}: save the file as UTF-8`);
  }
  if (accounts.size === 0) throw new SetupError(`${file} lists no mail address`);
  return accounts;
}

function listCheck(file: string): AccountCheck {
  let known: { stamp: string; accounts: Set<Address> } | undefined;
  return (address) => {
    const stamp = stampOf(file);
    if (known?.stamp !== stamp) {
      known = { stamp, accounts: parseAccountList(readNamedFile('accounts.file', file), file) };
    }
    return Promise.resolve(known.accounts.has(address));
  };
}

function httpCheck(url: string, tokenFile: string | undefined): AccountCheck {
  return async (address) => {
    const headers: Record<string, string> = tokenFile
      ? { authorization: `Bearer ${readSecret('accounts.token_file', tokenFile)}` }
      : {};
    const options = { headers, redirect: 'manual', signal: AbortSignal.timeout(LOOKUP_TIMEOUT_MS) } as const;
    const reply = await fetch(url.replaceAll('{address}', encodeURIComponent(address)), options).catch(
      (error: unknown) => {
        // The outer message may quote the URL, with whatever secret is in it.
        const { cause, name } = error as Error;
        throw new TemporaryFailure(`the account look-up failed: ${cause ? messageOf(cause) : name}`);
      },
    );
    await reply.body?.cancel();
    if (reply.ok || reply.status === 404 || reply.status === 410) return reply.ok;
    throw new TemporaryFailure(`the account look-up answered ${reply.status}`);
  };
}

export function accountCheck({ accounts }: Config): AccountCheck {
  if (accounts.file) return listCheck(accounts.file);
  return accounts.url ? httpCheck(accounts.url, accounts.token_file) : () => Promise.resolve(true);
}
