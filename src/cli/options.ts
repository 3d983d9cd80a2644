// Options that several commands share.
import { Option } from 'commander';

/** An option that may be repeated, or list several values with commas. */
export const listOption = (flags: string, description: string): Option =>
  new Option(flags, description).argParser((value, before: string[] | undefined) => [
    ...(before ?? []),
    ...value.split(','),
  ]);

export const listFile = (what: string): [string, string] => [
  '--file <file>',
  `also the ${what} in this file, one on each line; "-" is standard input`,
];

export const PASSPHRASE: [string, string] = [
  '--passphrase-file <file>',
  "the key's passphrase (or set WKSD_PASSPHRASE)",
];
export const SUBMISSION_ADDRESS: [string, string] = [
  '--submission-address <address>',
  'in place of key-submission@DOMAIN',
];
