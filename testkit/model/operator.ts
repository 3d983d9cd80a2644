// What the operator and cron do in the model, each with what it may and must change.
import fs from 'node:fs';
import path from 'node:path';
import { cleanup } from '../../src/admin/cleanup.ts';
import { addDomains, removeDomains } from '../../src/admin/domains.ts';
import { importTree } from '../../src/admin/import.ts';
import { install, installRevocations } from '../../src/admin/install.ts';
import { pruneAll, survey, type Stale } from '../../src/admin/prune.ts';
import { eraseAddress, removeKey } from '../../src/admin/remove.ts';
import { useKeys } from '../../src/admin/submission-key.ts';
import type { Address, Domain } from '../../src/base/address.ts';
import { Refusal } from '../../src/base/failure.ts';
import { parseKeyring } from '../../src/cert/keyring.ts';
import { loadConfig } from '../../src/config/load.ts';
import { applyTo } from '../../src/directory/apply.ts';
import { isHeld } from '../../src/lifecycle/state.ts';
import { encodePackets, type Packet } from '../../src/pgp/packets.ts';
import { DAY } from '../keys.ts';
import { SUBMISSION } from '../mails.ts';
import { ADA, REVOKER, SUBMISSION_KEYS, type Holder, type Revocation } from './cast.ts';
import { holds } from './guarantees.ts';
import { submissionKeyOf } from './installation.ts';
import { REQUEST_LIFETIME } from './ledger.ts';
import { carrying } from './letters.ts';
import type { CrashPoint } from './machine.ts';
import type { World } from './world.ts';

type Crash = CrashPoint | undefined;

const keyringOf = (packets: Packet[]) => parseKeyring([encodePackets(packets)]);

export async function installKey(
  world: World,
  key: Holder,
  address: string,
  dress: Revocation | undefined,
  crash: Crash,
) {
  const { ledger, real } = world;
  if (!ledger.isServed(address)) return;
  const account = ledger.account(address);
  const { certificates } = keyringOf(key.packets(address, ...(dress ? [dress.packet] : [])));
  let isRefused = false;
  const { error } = await world.attempt(crash, world.isBlocked(address, key), () =>
    install(real.store, certificates, address as Address, { source: 'model' }).catch((thrown) => {
      if (!(thrown instanceof Refusal && thrown.code === 'key-too-large')) throw thrown;
      isRefused = true;
    }),
  );
  const isKnown =
    !world.damage.has(real.recordFile(address)) &&
    JSON.stringify(real.state(address).earlier).includes(key.fingerprint);
  const isDone = !error && !isRefused;
  if (isDone || isKnown) account.confirm(key);
  if (dress) world.noteRevocations([dress], () => isDone && !dress.isByRevoker);
  const staysBehind = ledger.isRevoked(key) && account.current !== null;
  const allowed = staysBehind ? undefined : { address, to: key };
  const isMade = world.observeKeys(allowed, 4);
  holds(
    4,
    !isDone || isMade || account.current === key || ledger.mayBeRevoked(key),
    `${key} is not revoked, and was not made current`,
  );
  if (isMade || (isDone && account.current === key && !ledger.mayBeRevoked(key))) {
    ledger.noteChange({ address, to: key });
  }
}

export async function removeAddress(world: World, address: string, erases: boolean, crash: Crash) {
  const { ledger, real } = world;
  const remove = erases ? eraseAddress : removeKey;
  const mayFail = erases ? world.isBlocked(address) : world.damage.has(real.recordFile(address));
  const { error } = await world.attempt(crash, mayFail, () => remove(real.store, address as Address));
  const allowed = { address, to: null };
  if (world.observeKeys(allowed, 3) || !error) ledger.noteChange(allowed);
  if (error) world.observeRequests(address);
  if (!error) holds(3, real.state(address).current === null && !real.served(address), `${address} still has its key`);
  if (!erases || (error && world.damage.has(real.recordFile(address)))) return;
  // An erasure that was cut short is run again before anything else.
  if (error && !world.isBlocked(address)) {
    await world.attempt(undefined, false, () => remove(real.store, address as Address));
  }
  if (error && world.isBlocked(address)) return;
  ledger.noteChange(allowed);
  ledger.noteErasure(address);
}

/** `meanwhile` happens after the source has said that the address is no account. */
export async function pruneAddress(world: World, address: string, crash: Crash, meanwhile?: () => Promise<void>) {
  const { ledger, real, damage } = world;
  const account = ledger.account(address);
  const source = async (asked: string) => (asked === address ? ('no-account' as const) : ('account' as const));
  const skip = () => undefined;
  const { stale } = await survey(real.store, { source, skip });
  if (damage.has(real.recordFile(address)) || !ledger.isServed(address)) {
    holds(9, stale.length === 0, `${address} would be pruned, and cannot be read or is not served`);
    return;
  }
  const [keyBefore, askedBefore] = [account.current, account.asked.length];
  await meanwhile?.();
  const wasHeld = isHeld(real.state(address));
  const pruned: Stale[] = [];
  const { error } = await world.attempt(crash, false, async () => {
    for await (const each of pruneAll(real.store, stale, skip)) pruned.push(each);
  });
  const isEmpty = !isHeld(real.state(address));
  const hasMovedOn = account.current !== keyBefore || account.asked.length > askedBefore;
  const mustGo = !meanwhile && !error;
  holds(3, !hasMovedOn || !isEmpty, `${address} is pruned, though its account has been used since`);
  holds(3, isEmpty || !(mustGo || pruned.length > 0), `${address} is pruned, and still has keys or requests`);
  holds(3, !pruned.length || !real.served(address), `${address} is pruned, and still served`);
  world.observeKeys(isEmpty ? { address, to: null } : undefined, 3);
  if (isEmpty && wasHeld) ledger.notePruning(address);
}

export async function revokeKey(world: World, revocation: Revocation, crash: Crash) {
  const mayFail = world.damage.under('bindings') || world.damage.under('cert.d');
  const keyring = keyringOf(carrying(revocation, 'bare'));
  const { hasCrashed } = await world.attempt(crash, mayFail, () => installRevocations(world.real.store, keyring));
  world.noteRevocations([revocation], () => !hasCrashed);
  world.observeKeys(undefined, 1);
}

/** As another program in the cert-d might. What waits there in the revoker's name can be checked from then on. */
export async function storeRevoker(world: World) {
  await world.real.store.certd.insert(REVOKER.fingerprint, encodePackets(REVOKER.packets));
  world.unsettle();
}

export async function cancelRequests(world: World, address: string) {
  if (world.damage.has(world.real.recordFile(address))) return;
  for (const { id } of world.real.state(address).requests) {
    await world.real.store.transact((tx) => applyTo(tx, address as Address, { kind: 'cancel', id }));
  }
  world.ledger.account(address).endRequests();
}

/** Takes over a directory of gpg-wks-server with one pending request, which is the same each time. */
export async function importRequest(world: World, key: Holder) {
  const { ledger, real } = world;
  const nonce = key.name.padEnd(32, '0');
  const file = path.join(real.folder, 'import', key.name, 'example.org/pending', nonce);
  if (!fs.existsSync(file)) {
    fs.mkdirSync(path.dirname(file), { recursive: true });
    fs.writeFileSync(file, encodePackets(key.packets(ADA)));
    fs.utimesSync(file, ledger.now, ledger.now);
  }
  for await (const { action } of importTree(real.store, path.join(real.folder, 'import', key.name), undefined)) {
    if (action !== 'pending') continue;
    holds(3, !world.imported.has(nonce), 'a nonce is imported a second time');
    world.imported.add(nonce);
    const expires = fs.statSync(file).mtimeMs / 1000 + REQUEST_LIFETIME;
    ledger
      .account(ADA)
      .asked.push({ address: ADA, key, purpose: 'publish', form: 'wks', nonce, expires, hasEnded: false });
  }
}

export async function runCleanup(world: World, crash: Crash) {
  const { ledger, real, damage } = world;
  let problems: string[] = [];
  const { hasCrashed } = await world.attempt(crash, false, async () => ({ problems } = await cleanup(real.store, {})));
  world.observeKeys(undefined, 1);
  for (const [address, { asked }] of ledger.accounts) {
    const lasting = asked.filter(({ hasEnded, expires }) => !hasEnded && ledger.now < expires);
    world.observeRequests(address);
    holds(
      3,
      lasting.every(({ hasEnded }) => !hasEnded),
      'cleanup has ended a request before its time',
    );
  }
  if (hasCrashed || damage.lasting.length > 0) return;
  holds(9, problems.length === 0, `cleanup reports ${problems}`);
  const isNeeded = (file: string) =>
    !file.includes('/owners/') && (ledger.isBobServed || !file.includes('example.net'));
  holds(9, !damage.files.some(isNeeded), `cleanup has not mended ${damage.files}`);
  const stored =
    fs.existsSync(`${real.folder}/usage.json`) && JSON.parse(fs.readFileSync(`${real.folder}/usage.json`, 'utf8'));
  const sizes = [...ledger.accounts.keys()].flatMap((address) => real.state(address).requests.map(({ size }) => size));
  holds(
    9,
    (stored.pendingBytes ?? 0) === sizes.reduce((sum, size) => sum + size, 0),
    'the tally is wrong after cleanup',
  );
  world.mayLackIndex = false;
  for (const account of ledger.accounts.values()) {
    account.isUnsettled = false;
    account.lingering.clear();
  }
}

export async function toggleDomain(world: World) {
  const { ledger, real } = world;
  const domain = 'example.net' as Domain;
  const before = real.config;
  const { error } = await world.attempt(undefined, world.damage.lasting.length > 0, () =>
    ledger.isBobServed
      ? removeDomains(real.store, [domain])
      : addDomains(real.store, [domain], () => ({ submission_address: SUBMISSION as Address })),
  );
  real.store.config = error ? before : loadConfig(before.file, {});
  if (!error) ledger.isBobServed = !ledger.isBobServed;
}

export async function revokeSubmissionKey(world: World, crash: Crash) {
  const { ledger, real } = world;
  const keyring = keyringOf([ledger.submissionKey.revocation('hard').packet]);
  const { error } = await world.attempt(crash, false, () => installRevocations(real.store, keyring));
  if (ledger.signer !== 'revoked') ledger.signer = error ? 'perhaps revoked' : 'revoked';
}

export async function rotateSubmissionKey(world: World) {
  const { ledger, real, pen } = world;
  const next = SUBMISSION_KEYS[SUBMISSION_KEYS.indexOf(ledger.submissionKey) + 1];
  if (!next) return;
  const key = await submissionKeyOf(next);
  const { error } = await world.attempt(undefined, world.areSecretsDamaged, () =>
    real.store.transact((tx) => useKeys(tx, [key], 1000 * DAY)),
  );
  if (error) return;
  ledger.submissionKey = pen.submissionKey = next;
  ledger.signer = 'sound';
}
