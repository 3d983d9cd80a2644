// wksd init, wksd domains and wksd submission-key
import * as domains from '../../admin/domains.ts';
import { init as makeInstallation } from '../../admin/init.ts';
import { readKeyFile } from '../../admin/key-file.ts';
import { adoptKey, makeKey, useKey, type KeySource } from '../../admin/submission-key.ts';
import type { Address } from '../../base/address.ts';
import { unique } from '../../base/lists.ts';
import { isoDate, isoTime } from '../../base/time.ts';
import { defaultLocation } from '../../certd/certd.ts';
import { submissionAddresses } from '../../config/domains.ts';
import { DEFAULT_LIMITS, defaultSubmissionAddress, type Config } from '../../config/schema.ts';
import { readSecret } from '../../config/secrets.ts';
import { duration } from '../../config/values.ts';
import { armor } from '../../pgp/armor.ts';
import { currentKeyOf, readSubmissionKeys } from '../../state/submission-keys.ts';
import { policyFlags } from '../../wkd/tree.ts';
import { addressArgument, configOf, domainArgument, done, storeOf } from '../call.ts';
import type { Call } from '../define.ts';
import { Exit, NotFound, UsageError } from '../exit.ts';
import { aligned } from '../output.ts';

interface InitOptions {
  domain: string[];
  stateDir: string;
  submissionKey?: string;
  passphraseFile?: string;
  submissionAddress?: string;
  certD?: string | true;
  wkdDir?: string;
}

function keySource(file: string | undefined, passphraseFile: string | undefined): KeySource | undefined {
  if (!file) return undefined;
  const passphrase = passphraseFile ? readSecret('--passphrase-file', passphraseFile) : process.env.WKSD_PASSPHRASE;
  return { keyring: readKeyFile(file, DEFAULT_LIMITS.key_file_size), passphrase };
}

const publicKeys = (config: Config): { address: Address; fingerprint: string }[] =>
  readSubmissionKeys(config).map(({ address, fingerprint }) => ({ address, fingerprint }));

export async function init({ options, output }: Call<InitOptions>): Promise<number> {
  const config = await makeInstallation({
    stateDir: options.stateDir,
    domains: unique(options.domain.map(domainArgument)),
    submissionAddress: options.submissionAddress ? addressArgument(options.submissionAddress) : undefined,
    source: keySource(options.submissionKey, options.passphraseFile),
    certD: options.certD === true ? defaultLocation() : options.certD,
    wkdDir: options.wkdDir,
  });
  const [submissionKeys, names] = [publicKeys(config), [...config.domains.keys()]];
  const hosts = names.map((domain) => `openpgpkey.${domain}`).join(', ');
  output.result({ config: config.file, domains: names, submissionKeys }, [
    `Made ${config.state_dir}, with these submission keys:`,
    ...aligned(
      submissionKeys.map(({ address, fingerprint }) => [address, fingerprint]),
      '  ',
    ),
    '',
    'Next steps:',
    `  1. Have mail for ${submissionAddresses(config).join(', ')} delivered to one IMAP mailbox.`,
    `  2. Fill in [imap] and [smtp] in ${config.file}.`,
    `  3. Point ${hosts} at this host in the DNS, with HTTPS on port 443.`,
    `  4. Start the service:  wksd --config ${config.file} serve`,
    `  5. Check everything:   wksd --config ${config.file} doctor`,
  ]);
  return Exit.ok;
}

export async function listDomains(call: Call): Promise<number> {
  const rows = [...configOf(call).domains].map(([domain, policy]) => ({
    domain,
    submissionAddress: policy.submission_address,
    policy: policyFlags(policy),
  }));
  await call.output.table(rows, {
    DOMAIN: (row) => row.domain,
    'SUBMISSION ADDRESS': (row) => row.submissionAddress,
    POLICY: (row) => row.policy.join(', ') || null,
  });
  return Exit.ok;
}

export async function addDomain(call: Call<{ submissionAddress?: string; mailboxOnly?: boolean }>): Promise<number> {
  const domain = domainArgument(call.args[0]);
  const { submissionAddress: named, mailboxOnly } = call.options;
  const submissionAddress = named ? addressArgument(named) : defaultSubmissionAddress(domain);
  await domains.addDomain(storeOf(call), domain, {
    submission_address: submissionAddress,
    ...(mailboxOnly && { mailbox_only: true }),
  });
  call.output.result({ domain, submissionAddress, dryRun: call.isDryRun }, [
    `${done(call, 'Added', 'add')} ${domain}.`,
    `Have ${submissionAddress} delivered to the inbox, and point openpgpkey.${domain} at this host.`,
  ]);
  return Exit.ok;
}

export async function removeDomain(call: Call): Promise<number> {
  const domain = domainArgument(call.args[0]);
  await domains.removeDomain(storeOf(call), domain);
  call.output.result({ domain, dryRun: call.isDryRun }, [
    `${done(call, 'Removed', 'remove')} ${domain} and its tree. Its keys and history stay.`,
  ]);
  return Exit.ok;
}

function chosenAddresses(config: Config, domain: string | undefined): Address[] {
  if (!domain) return submissionAddresses(config);
  const policy = config.domains.get(domainArgument(domain));
  if (!policy) throw new NotFound(`${domain} is not served`);
  return [policy.submission_address];
}

export async function rotateKey(
  call: Call<{ domain?: string; grace: string; key?: string; passphraseFile?: string }>,
): Promise<number> {
  const { options } = call;
  const grace = /^0[smhd]?$/.test(options.grace) ? 0 : duration.safeParse(options.grace).data;
  if (grace === undefined) throw new UsageError('--grace must be a duration such as 12h or 30d');
  const store = storeOf(call);
  const source = keySource(options.key, options.passphraseFile);
  const rotations = await store.transact(async (tx) => {
    const made = [];
    for (const address of chosenAddresses(store.config, options.domain)) {
      const key = await (source ? adoptKey(source, address, tx.now) : makeKey(address, tx.now));
      const retired = await useKey(tx, key, grace);
      made.push({
        address,
        fingerprint: key.fingerprint,
        retired: retired?.fingerprint ?? null,
        until: tx.now + grace,
      });
    }
    return made;
  });
  call.output.result(
    rotations.map((each) => ({ ...each, until: each.retired && isoTime(each.until), dryRun: call.isDryRun })),
    rotations.flatMap(({ address, fingerprint, retired, until }) => [
      call.isDryRun ? `Would publish a new key for ${address}.` : `Published ${fingerprint} for ${address}.`,
      ...(retired ? [`${retired} decrypts until ${isoDate(until)}.`] : []),
    ]),
  );
  return Exit.ok;
}

export function exportKey(call: Call<{ domain?: string }>): number {
  const config = configOf(call);
  const keys = chosenAddresses(config, call.options.domain)
    .flatMap((address) => currentKeyOf(readSubmissionKeys(config), address) ?? [])
    .map(({ address, fingerprint, certificate }) => ({
      address,
      fingerprint,
      armored: armor('PUBLIC KEY BLOCK', Buffer.from(certificate, 'base64')),
    }));
  call.output.result(
    keys,
    keys.flatMap(({ armored }) => armored.trim().split('\n')),
  );
  return Exit.ok;
}
