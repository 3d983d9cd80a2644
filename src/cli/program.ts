// Every command, with its arguments and help. docs/cli.md is checked against this file.
import { Command, Option } from 'commander';
import { packageVersion } from '../base/package.ts';
import { ROLES } from '../service/roles.ts';
import { define } from './define.ts';
import { Exit } from './exit.ts';

/** An option that may be repeated, or list several values with commas. */
const listOption = (flags: string, description: string): Option =>
  new Option(flags, description).argParser((value, before: string[] | undefined) => [
    ...(before ?? []),
    ...value.split(','),
  ]);

const PASSPHRASE: [string, string] = ['--passphrase-file <file>', "the key's passphrase (or set WKSD_PASSPHRASE)"];
const SUBMISSION_ADDRESS: [string, string] = ['--submission-address <address>', 'in place of key-submission@DOMAIN'];

function group(parent: Command, name: string, summary: string, example: string): Command {
  return parent.command(name).description(summary).addHelpText('after', `\nExample:\n  ${example}`);
}

function defineService(program: Command): void {
  define(program.commandsGroup('Running the service:'), 'init', {
    summary: 'make a state folder with a configuration and a submission key',
    example: 'wksd init --domain example.org --state-dir /var/lib/wksd',
    options: [
      listOption('--domain <domain...>', 'the mail domains to serve').makeOptionMandatory(),
      new Option('--state-dir <folder>', 'where everything is kept').makeOptionMandatory(),
      ['--submission-key <file>', 'keep an existing secret key'],
      PASSPHRASE,
      SUBMISSION_ADDRESS,
      ['--cert-d [folder]', "share a cert-d: this one, or else $PGP_CERT_D or the user's default"],
      ['--wkd-dir <folder>', 'put the tree here, such as in a web root'],
    ],
    load: async () => (await import('./commands/setup.ts')).init,
  });
  define(program, 'serve', {
    summary: 'watch the inbox, answer mail and serve the directory',
    example: 'wksd --config /var/lib/wksd/wksd.toml serve',
    options: [listOption('--role <role...>', `run only some of: ${ROLES.join(', ')}`)],
    load: async () => (await import('./commands/serve.ts')).serve,
  });
  define(program, 'receive', {
    summary: 'handle one mail from standard input, without Redis',
    example: 'wksd receive --send < mail.eml',
    options: [
      new Option('--outbox <folder>', 'write each answer to a file, not to standard output').conflicts('send'),
      ['--send', 'hand the answers to the MTA'],
    ],
    // An MTA keeps a mail on this code, and bounces it on any other.
    failsWith: Exit.temporary,
    load: async () => (await import('./commands/receive.ts')).receive,
  });
  define(program, 'cleanup', {
    summary: 'clear what is stale and remind owners of expiring keys; for cron',
    example: 'wksd cleanup --dry-run',
    options: [
      ['--outbox <folder>', 'write reminders to files, not to the MTA'],
      ['-v, --verbose', 'say what was done'],
    ],
    hasDryRun: true,
    load: async () => (await import('./commands/upkeep.ts')).cleanup,
  });
}

function defineKeys(keys: Command): void {
  const module = (): Promise<typeof import('./commands/keys.ts')> => import('./commands/keys.ts');
  const changes = (): Promise<typeof import('./commands/key-changes.ts')> => import('./commands/key-changes.ts');
  define(keys, 'list', {
    summary: 'list the published keys',
    example: 'wksd keys list --domain example.org',
    options: [listOption('--domain <domain...>', 'only these domains')],
    load: async () => (await module()).list,
  });
  define(keys, 'show <address>', {
    summary: 'describe what is served for an address',
    example: 'wksd keys show ada@example.org',
    load: async () => (await module()).show,
  });
  define(keys, 'export [address...]', {
    summary: 'print published keys; all, if no address is given',
    example: 'wksd keys export --armor ada@example.org',
    options: [['-a, --armor', 'as text, which is the default on a terminal']],
    load: async () => (await module()).exportKeys,
  });
  define(keys, 'install <file> [address]', {
    summary: 'publish without confirmation; with no address, every served one in a keyring',
    example: 'wksd keys install ada.asc ada@example.org',
    options: [['--fingerprint <fingerprint>', 'which of several keys in the file']],
    hasDryRun: true,
    load: async () => (await changes()).install,
  });
  define(keys, 'remove <address>', {
    summary: 'stop serving an address',
    example: 'wksd keys remove ada@example.org --erase',
    options: [['--erase', 'also forget its certificates, requests and history']],
    hasDryRun: true,
    load: async () => (await changes()).remove,
  });
  define(keys, 'revoke <file>', {
    summary: 'publish a revocation certificate, or the revocations in a key',
    example: 'wksd keys revoke ada.rev',
    hasDryRun: true,
    load: async () => (await changes()).revoke,
  });
  define(keys, 'import <folder>', {
    summary: 'take over a gpg-wks-server top directory or any WKD tree',
    example: 'wksd keys import /var/lib/gnupg/wks',
    options: [['--domain <domain>', 'the domain of a direct-method tree']],
    hasDryRun: true,
    load: async () => (await changes()).importKeys,
  });
}

function definePending(pending: Command): void {
  const module = (): Promise<typeof import('./commands/pending.ts')> => import('./commands/pending.ts');
  define(pending, 'list [address]', {
    summary: 'list the requests that wait for a response',
    example: 'wksd pending list',
    load: async () => (await module()).list,
  });
  define(pending, 'show <id-or-address>', {
    summary: 'describe a request and its key',
    example: 'wksd pending show ada@example.org',
    load: async () => (await module()).show,
  });
  define(pending, 'cancel <id-or-address>', {
    summary: 'cancel a request, or all of an address',
    example: 'wksd pending cancel 3f2a9c1e07b4',
    hasDryRun: true,
    load: async () => (await module()).cancel,
  });
}

function defineFailed(failed: Command): void {
  const module = (): Promise<typeof import('./commands/failed.ts')> => import('./commands/failed.ts');
  const options: [string, string][] = [['--all', 'every failed mail']];
  define(failed, 'list', {
    summary: 'list the mails in the Failed folder, with the causes',
    example: 'wksd failed list',
    load: async () => (await module()).list,
  });
  define(failed, 'retry [id...]', {
    summary: 'put mails back into the inbox',
    example: 'wksd failed retry --all',
    options,
    hasDryRun: true,
    load: async () => (await module()).retry,
  });
  define(failed, 'drop [id...]', {
    summary: 'give mails up, and move them to Rejected',
    example: 'wksd failed drop 9d41b07a52ce',
    options,
    hasDryRun: true,
    load: async () => (await module()).drop,
  });
}

function defineQuestions(program: Command): void {
  define(program.commandsGroup('Finding out:'), 'status', {
    summary: 'sum up the directory, the requests and the queues',
    example: 'wksd status',
    load: async () => (await import('./commands/status.ts')).status,
  });
  define(program, 'history <address>', {
    summary: 'show all that happened to an address, and why',
    example: 'wksd history ada@example.org',
    load: async () => (await import('./commands/pending.ts')).history,
  });
  define(program, 'inspect <file>', {
    summary: 'explain what of a key file would be published, and what dropped',
    example: 'wksd inspect ada.asc --address ada@example.org',
    options: [['--address <address>', 'the address to filter for']],
    load: async () => (await import('./commands/inspect.ts')).inspect,
  });
  define(program, 'doctor', {
    summary: 'check the set-up, the servers and the public URLs',
    example: 'wksd doctor',
    options: [
      ['--no-public', 'leave out the public URLs'],
      ['--origin <url>', 'fetch the directory from here, not from its public name'],
    ],
    load: async () => (await import('./commands/doctor.ts')).doctor,
  });
  define(program, 'verify', {
    summary: 'check the cert-d, the bindings and the tree against each other',
    example: 'wksd verify',
    load: async () => (await import('./commands/upkeep.ts')).verify,
  });
}

function defineSetup(program: Command): void {
  const module = (): Promise<typeof import('./commands/setup.ts')> => import('./commands/setup.ts');
  const domains = group(program, 'domains', 'add, remove and list the served domains', 'wksd domains list');
  define(domains, 'list', {
    summary: 'list the domains and their policies',
    example: 'wksd domains list',
    load: async () => (await module()).listDomains,
  });
  define(domains, 'add <domain>', {
    summary: 'serve another domain',
    example: 'wksd domains add example.net --mailbox-only',
    options: [SUBMISSION_ADDRESS, ['--mailbox-only', 'accept only User IDs without a name']],
    hasDryRun: true,
    load: async () => (await module()).addDomain,
  });
  define(domains, 'remove <domain>', {
    summary: 'stop serving a domain; its keys return if it is added again',
    example: 'wksd domains remove example.net',
    hasDryRun: true,
    load: async () => (await module()).removeDomain,
  });
  const key = group(program, 'submission-key', 'rotate or export the submission key', 'wksd submission-key rotate');
  const domain: [string, string] = ['--domain <domain>', "only this domain's"];
  define(key, 'rotate', {
    summary: 'publish a new key; the old one decrypts for a while longer',
    example: 'wksd submission-key rotate --grace 14d',
    options: [
      domain,
      new Option('--grace <duration>', 'how much longer').default('30d'),
      ['--key <file>', 'use this secret key'],
      PASSPHRASE,
    ],
    hasDryRun: true,
    load: async () => (await module()).rotateKey,
  });
  define(key, 'export', {
    summary: 'print the public key',
    example: 'wksd submission-key export',
    options: [domain],
    load: async () => (await module()).exportKey,
  });
}

function defineTrust(trust: Command): void {
  const module = (): Promise<typeof import('./commands/trust.ts')> => import('./commands/trust.ts');
  const kinds = (verb: string): [string, string][] => [
    ['--petname <name>', `${verb} this name`],
    ['--introducer', `${verb} the right to certify addresses`],
  ];
  define(trust, 'add <fingerprint-or-file>', {
    summary: 'give a certificate a petname, or make it a trusted introducer',
    example: 'wksd trust add partner-ca.asc --introducer --domain example.com',
    options: [
      ...kinds('give it'),
      listOption('--domain <domain...>', 'limit an introducer to these domains and their subdomains'),
      ['--depth <levels>', '2 and more let an introducer name further ones'],
    ],
    hasDryRun: true,
    load: async () => (await module()).add,
  });
  define(trust, 'remove <fingerprint>', {
    summary: 'take a petname or an introducer back',
    example: 'wksd trust remove 0123456789ABCDEF0123456789ABCDEF01234567 --introducer',
    options: kinds('take back'),
    hasDryRun: true,
    load: async () => (await module()).remove,
  });
  define(trust, 'list', {
    summary: 'list the petnames and introducers',
    example: 'wksd trust list',
    load: async () => (await module()).list,
  });
  define(trust, 'lookup <name-or-address>', {
    summary: 'find certificates by petname, or by address through introducers',
    example: 'wksd trust lookup bob@example.com',
    load: async () => (await module()).lookUp,
  });
}

export function buildProgram(): Command {
  const program = new Command('wksd')
    .description('An OpenPGP Web Key Service for mail providers.')
    .version(packageVersion())
    .option('-c, --config <file>', 'the configuration (default: $WKSD_CONFIG, then /var/lib/wksd/wksd.toml)')
    .helpCommand(false)
    .showHelpAfterError('Add --help to see how it is used.')
    .addHelpText('after', '\nExample:\n  wksd init --domain example.org --state-dir /var/lib/wksd')
    .exitOverride(({ exitCode }) => process.exit(exitCode === 0 ? Exit.ok : Exit.usage));
  defineService(program);
  defineQuestions(program);
  program.commandsGroup('Managing:');
  defineKeys(group(program, 'keys', 'list, install, remove, revoke, import and export keys', 'wksd keys list'));
  definePending(group(program, 'pending', 'list, show and cancel confirmation requests', 'wksd pending list'));
  defineFailed(group(program, 'failed', 'list, retry and drop failed mails', 'wksd failed list'));
  defineSetup(program);
  defineTrust(group(program, 'trust', "manage the cert-d's petnames and trusted introducers", 'wksd trust list'));
  define(program, 'dane [address...]', {
    summary: 'print OPENPGPKEY records for a DNS zone',
    example: 'wksd dane --domain example.org > openpgpkey.zone',
    options: [
      listOption('--domain <domain...>', 'only these domains'),
      ['--generic', 'as TYPE61, for older name servers'],
    ],
    load: async () => (await import('./commands/keys.ts')).dane,
  });
  define(program, 'rebuild', {
    summary: 'write the tree anew from the cert-d and the bindings',
    example: 'wksd rebuild --dry-run',
    hasDryRun: true,
    load: async () => (await import('./commands/upkeep.ts')).rebuild,
  });
  return program;
}
