// Checks cert-d, bindings, index and tree against each other. `verify` runs it as a dry run and `rebuild` for real, so
// the one reports exactly what the other mends.
import path from 'node:path';
import type { Domain } from '../base/address.ts';
import { isTemporary, messageOf } from '../base/failure.ts';
import { chunksOf, mapAhead } from '../base/lists.ts';
import { namesIn, statOf } from '../files/access.ts';
import { Batch } from '../files/batch.ts';
import { bindingNamed, bindingNames, fingerprintsOf, setOwner } from '../state/bindings.ts';
import { nameFor, recordFile } from '../state/records.ts';
import { BULK_WIDTH, type State, type Store } from '../state/store.ts';
import { domainFolder, keyFile, stageDomainFiles, treeArea } from '../wkd/tree.ts';
import { refresh } from './derive.ts';

export interface Finding {
  subject: string;
  problem: string;
  /** Whether `rebuild` mends it. */
  isMendable: boolean;
}

/** Is told of each address that has been checked, with what was wrong; and of other files if something was. */
export type Observer = (findings: Finding[], isAddress: boolean) => void;

const mendable = (subject: string, problem: string): Finding => ({ subject, problem, isMendable: true });

function checkMode(state: State, file: string): Finding[] {
  const area = treeArea(state.config.wkd_dir);
  const mode = statOf(file)?.mode ?? area.fileMode;
  const data = (mode & 0o777) === area.fileMode ? undefined : state.batch.read(file);
  if (!data) return [];
  state.batch.write(area, file, data);
  return [mendable(file, 'its mode is not 0644')];
}

async function checkBinding(state: State, name: string): Promise<Finding[]> {
  const binding = bindingNamed(state, name);
  if (!binding) return [];
  const { address } = binding;
  if (nameFor('bindings', address) !== name) throw new Error(`it is the binding of another address, ${address}`);
  const findings: Finding[] = [];
  for (const fingerprint of fingerprintsOf(binding)) {
    if (setOwner(state, { fingerprint, address }, true)) {
      findings.push(mendable(address, `the index lacks ${fingerprint}`));
    }
  }
  for (const fingerprint of binding.earlier.filter((each) => !state.certd.read(state.batch, each))) {
    findings.push({ subject: address, problem: `the cert-d lacks the earlier key ${fingerprint}`, isMendable: false });
  }
  if (await refresh(state, binding)) findings.push(mendable(address, 'its file in the tree does not match the store'));
  return [...findings, ...checkMode(state, keyFile(state.config.wkd_dir, address))];
}

async function checkNamed(store: Store, name: string): Promise<Finding[]> {
  const attempt = async (run: () => Promise<Finding[]>): Promise<Finding[]> =>
    run().catch((error: unknown) => {
      if (isTemporary(error)) throw error;
      return [{ subject: recordFile(store.config, name), problem: messageOf(error), isMendable: false }];
    });
  // The first look takes no lock. What it finds may be a transaction under way, so it counts only if all that it
  // read is unchanged under the lock.
  const batch = new Batch(new Batch());
  const findings = await attempt(() => checkBinding(store.view(batch), name));
  if (findings.length === 0) return [];
  const isComplete = findings.every(({ isMendable }) => isMendable);
  return attempt(() =>
    store.transact((state) => {
      if (!isComplete || !batch.holdsFor(state.batch)) return checkBinding(state, name);
      state.batch.absorb(batch);
      return findings;
    }),
  );
}

function checkFile(state: State, domain: Domain, hash: string): Finding[] {
  const file = path.join(domainFolder(state.config.wkd_dir, domain), 'hu', hash);
  if (state.batch.read(recordFile(state.config, `bindings/${domain}/${hash}`))) return [];
  const isFile = statOf(file)?.isFile();
  if (isFile) state.batch.remove(treeArea(state.config.wkd_dir), file);
  return isFile ? [mendable(file, 'no binding accounts for it')] : [];
}

export async function reconcile(store: Store, only: readonly Domain[], observe: Observer): Promise<void> {
  const { wkd_dir, domains } = store.config;
  for (const [domain, policy] of [...domains].filter(([each]) => only.includes(each))) {
    const stale = await store.transact(({ batch }) => stageDomainFiles(batch, wkd_dir, domain, policy));
    observe(
      stale.map((file) => mendable(file, 'it does not match the configuration')),
      false,
    );
    const checks = mapAhead(bindingNames(store.view(), domain), BULK_WIDTH, (name) => checkNamed(store, name));
    for await (const findings of checks) observe(findings, true);
    for (const hashes of chunksOf(namesIn(path.join(domainFolder(wkd_dir, domain), 'hu')), 256)) {
      const suspects = hashes.filter((hash) => checkFile(store.view(), domain, hash).length > 0);
      if (suspects.length === 0) continue;
      observe(await store.transact((state) => suspects.flatMap((hash) => checkFile(state, domain, hash))), false);
    }
  }
}
