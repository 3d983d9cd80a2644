// Adds a domain to an installation, or takes one out. The configuration file is edited as text, to keep its comments.
import fs from 'node:fs';
import type { Domain } from '../base/address.ts';
import { SetupError } from '../base/failure.ts';
import { domainTable, isServed, submissionAddresses, withoutDomainTable } from '../config/domains.ts';
import { parseConfig, readConfigText } from '../config/load.ts';
import type { Config, Policy } from '../config/schema.ts';
import { writeDurably } from '../files/batch.ts';
import { readAddress } from '../state/addresses.ts';
import type { Store, Transaction } from '../state/store.ts';
import { currentKeyOf, readSubmissionKeys } from '../state/submission-keys.ts';
import { makeDomainFolders, removeDomainFolders, stageDomainFiles } from '../wkd/tree.ts';
import { reconcile } from './reconcile.ts';
import { makeKey, useKey } from './submission-key.ts';

/**
 * The configuration with `text` in its file. An edit that leaves another set of domains than `expected` is not made.
 */
function edited({ file }: Config, text: string, expected: readonly Domain[]): Config {
  const byHand = `${file} cannot be edited safely: change its [domains] by hand, then run "wksd rebuild"`;
  let config;
  try {
    config = parseConfig(text, file);
  } catch (error) {
    throw new SetupError(byHand, { cause: error });
  }
  if (String([...config.domains.keys()].sort()) !== String(expected.toSorted())) throw new SetupError(byHand);
  return config;
}

async function save({ file }: Config, text: string): Promise<void> {
  const real = fs.realpathSync(file);
  const { mode, uid, gid } = fs.statSync(real);
  await writeDurably(real, Buffer.from(text), mode & 0o777);
  if (process.getuid?.() === 0) fs.chownSync(real, uid, gid);
}

/** Gives every domain its policy files, and every submission address a key that has none. */
export async function equipDomains(tx: Transaction): Promise<void> {
  const { config, batch, now } = tx;
  for (const [domain, policy] of config.domains) stageDomainFiles(batch, config.wkd_dir, domain, policy);
  for (const address of submissionAddresses(config)) {
    const key = currentKeyOf(readSubmissionKeys(config, batch), address);
    const isSettled = key && (!isServed(config, address) || readAddress(tx, address).state.current === key.fingerprint);
    if (!isSettled) await useKey(tx, key ?? (await makeKey(address, now)), 0);
  }
}

/** The configuration is saved last: a running service that sees the domain finds its key there already. */
export async function addDomain(store: Store, domain: Domain, policy: Partial<Policy>): Promise<void> {
  const before = store.config;
  if (before.domains.has(domain)) throw new SetupError(`${domain} is served already`);
  const text = `${readConfigText(before.file).trimEnd()}\n\n${domainTable(domain, policy)}`;
  store.config = edited(before, text, [...before.domains.keys(), domain]);
  await store.transact(equipDomains);
  if (store.isDryRun) return;
  makeDomainFolders(store.config.wkd_dir, domain);
  // A domain that was removed before gets its keys back.
  await reconcile(store, [domain], () => undefined);
  await save(before, text);
}

/** Stops serving a domain. Its addresses' records stay, for the case that it is added again. */
export async function removeDomain(store: Store, domain: Domain): Promise<void> {
  const { config } = store;
  if (!config.domains.has(domain)) throw new SetupError(`${domain} is not served`);
  if (config.domains.size === 1) throw new SetupError(`${domain} is the only domain; add another first`);
  const text = withoutDomainTable(readConfigText(config.file), domain);
  edited(
    config,
    text,
    [...config.domains.keys()].filter((each) => each !== domain),
  );
  if (store.isDryRun) return;
  await save(config, text);
  await store.transact(() => {
    removeDomainFolders(config.wkd_dir, domain);
  });
}
