// The accounts that files list. A spreadsheet's export, a Postfix map, a Dovecot passwd-file and docker-mailserver's
// files all do, as only the first address of a line counts. The rest may be a password, and is never quoted.
import { domainOf, parseAddress, parseDomain, type Address, type Domain } from '../base/address.ts';
import { SetupError } from '../base/failure.ts';
import { MOST_LISTED, abridged, linesOf } from '../base/text.ts';
import { readNamedFile } from '../config/secrets.ts';
import { stampOf } from '../files/access.ts';
import type { AccountSource } from './question.ts';

export interface AccountList {
  file: string;
  addresses: Set<Address>;
  /** The domains at which every address is an account. */
  catchAlls: Set<Domain>;
  /** The numbers of the lines that have text, and name neither. */
  unread: number[];
}

function firstAddressIn(line: string): string {
  const word = line.split(/[\s,;:"<>]+/).find((each) => each.includes('@')) ?? '';
  // A local part may have "|" and "'", and a domain cannot.
  return word.replace(/(@[^|]*)\|.*/, '$1').replace(/^'(.*)'$/, '$1');
}

export function parseAccountList(data: Buffer, file: string): AccountList {
  const list: AccountList = { file, addresses: new Set(), catchAlls: new Set(), unread: [] };
  for (const { number, text } of linesOf(data)) {
    const word = firstAddressIn(text);
    const catchAll = /^\*?@/.test(word) ? parseDomain(word.slice(word.indexOf('@') + 1)) : undefined;
    const address = parseAddress(word);
    if (catchAll) list.catchAlls.add(catchAll);
    else if (address) list.addresses.add(address);
    // Leaving an account out in silence would refuse its owner for no reason that she can see.
    else if (word.includes('\uFFFD')) throw new SetupError(`${file}, line ${number}: save the file as UTF-8`);
    else list.unread.push(number);
  }
  return list;
}

/** A list of aliases may well be empty, but an empty first file is one that is being written. */
export function readAccountLists(files: readonly string[]): AccountList[] {
  const lists = files.map((file) => parseAccountList(readNamedFile('accounts.file', file), file));
  const [first] = lists;
  if (first?.addresses.size === 0 && first.catchAlls.size === 0) {
    throw new SetupError(`${first.file} lists no mail address`);
  }
  return lists;
}

/** One sentence for each file with lines that name no address. */
export const unreadLinesIn = (lists: readonly AccountList[]): string[] =>
  lists
    .filter(({ unread }) => unread.length > 0)
    .map(({ file, unread }) => `${file} names no address in line ${abridged(unread, MOST_LISTED)}`);

/** The files are read again when one has changed. */
export function listSource(files: readonly string[]): AccountSource {
  let known: { stamp: string; lists: AccountList[] } | undefined;
  return (address) => {
    const stamp = files.map(stampOf).join();
    if (known?.stamp !== stamp) known = { stamp, lists: readAccountLists(files) };
    const isListed = known.lists.some((list) => list.addresses.has(address) || list.catchAlls.has(domainOf(address)));
    return Promise.resolve(isListed ? 'account' : 'no-account');
  };
}
