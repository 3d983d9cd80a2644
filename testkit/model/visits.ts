// What the model's people do on the web side. A visit is judged like a mail with the same meaning, as a letter.
import { keyNamed } from '../../src/directory/look-up.ts';
import { decodePackets, type Packet } from '../../src/pgp/packets.ts';
import { arrivalsInOutbox, stillUnsent, strikeOff } from '../../src/wks/decide/outbox.ts';
import { armored } from '../keys.ts';
import { HOLDERS, STRANGER, type Holder, type Revocation } from './cast.ts';
import { has, holds } from './guarantees.ts';
import type { Asked } from './ledger.ts';
import { OUTSIDER, carrying, type Letter, type Meaning } from './letters.ts';
import type { CrashPoint } from './machine.ts';
import type { World } from './world.ts';

export type Errand =
  | { kind: 'upload'; text: string; asks: 'all' | [] }
  | { kind: 'withdrawal'; address: string }
  | { kind: 'show' | 'confirm' | 'decline'; nonce: string };

function letterFor(errand: Errand, meaning: Meaning, revocations: Revocation[] = []): Letter {
  const plain = { isAutomatic: false, isEncrypted: false, hidesRevocations: false };
  return { ...plain, errand, meaning, revocations, headers: `From: ${OUTSIDER}\n`, entity: '' };
}

const uploadOf = (packets: Packet[], asks: 'all' | []) => ({ kind: 'upload', text: armored(packets), asks }) as const;

export function upload(key: Holder, address: string, rider: Revocation | undefined): Letter {
  const beside = rider?.of.addresses.includes(address) && rider.of !== key ? rider : undefined;
  return letterFor(
    uploadOf([...key.packets(address), ...(beside?.of.packets(address, beside.packet) ?? [])], 'all'),
    { kind: 'submission', address, key, form: 'reply', isLoggedIn: false },
    beside ? [{ ...beside, isValid: beside.isValid && !beside.isByRevoker }] : [],
  );
}

export function revocation(signed: Revocation, form: 'bare' | 'in its key', hasSecret: boolean): Letter {
  const secret = hasSecret ? [...decodePackets(STRANGER.owner.secretKey)] : [];
  const letter = letterFor(uploadOf([...carrying(signed, form), ...secret], []), { kind: 'nothing' }, [signed]);
  return { ...letter, judgesKey: form === 'in its key' };
}

export const withdrawal = (address: string) =>
  letterFor({ kind: 'withdrawal', address }, { kind: 'withdrawal', address });

export const confirmation = (asked: Asked) =>
  letterFor(
    { kind: 'confirm', nonce: asked.nonce },
    { kind: 'response', asked, form: 'reply', signer: undefined, isFromElsewhere: false },
  );

/** Opening a link, as a scanner does, or pressing "Decline". Neither changes a key. */
export async function follow(world: World, asked: Asked, kind: 'show' | 'decline', crash: CrashPoint | undefined) {
  const { real, ledger, damage } = world;
  const { address, nonce } = asked;
  const isPending = () => real.state(address).requests.some((each) => each.nonce === nonce);
  const isReadable = !damage.has(real.recordFile(address));
  const wasPending = isReadable && isPending();
  const { error } = await world.attempt(crash, damage.lasting.length > 0, () => real.visit({ kind, nonce }, 'web'));
  world.observeKeys(undefined, 2);
  const mayEnd = kind === 'decline' && asked.form === 'reply' && ledger.isServed(address);
  if (wasPending) holds(2, mayEnd || isPending(), `"${kind}" has ended a request`);
  if (mayEnd && !error && isReadable && !damage.under('pending')) asked.hasEnded = true;
  if (error) world.observeRequests(address);
}

/** What a crash or the MTA has left in the outbox is sent now, whatever has happened since. */
export async function sendLeftovers(world: World) {
  const { real, damage } = world;
  for (const arrival of arrivalsInOutbox(real.config).sort()) {
    let answers: Parameters<World['deliverLate']>[1] = [];
    const { error } = await world.attempt(undefined, damage.lasting.length > 0, async () => {
      answers = (await real.store.transact((tx) => stillUnsent(tx, arrival)))?.answers ?? [];
    });
    if (error) continue;
    await world.deliverLate(arrival, answers);
    await real.store.transact((tx) => strikeOff(tx, arrival, () => true));
  }
}

/** By fingerprint there is a key that is current, or was replaced and has a revocation, and no other. */
export async function checkLookUps({ real, ledger, damage, mayLackIndex }: World) {
  if (damage.files.length > 0 || mayLackIndex) return;
  for (const key of HOLDERS) {
    const found = await keyNamed(real.store.view(), key.fingerprint);
    for (const [address, account] of ledger.accounts) {
      if (account.isUnsettled) continue;
      const isShown = found?.includes(address) ?? false;
      const isHeld = ledger.isServed(address) && account.current !== null;
      const isEarlier = isHeld && account.confirmed.has(key) && !account.former.has(key);
      const ofKey = (revocations: Set<Revocation>) => [...revocations].filter(({ of }) => of === key);
      const isCurrent = isHeld && account.current === key;
      holds(
        1,
        !isShown || isCurrent || (isEarlier && ofKey(ledger.offered).length > 0),
        `${key} is found for ${address}`,
      );
      if (!isCurrent && !(isEarlier && ledger.isRevoked(key))) continue;
      const showsRevocation = key.revocations.some(({ isValid, packet }) => isValid && has(found, packet));
      holds(5, found && (showsRevocation || !ledger.isRevoked(key)), `${key} is not found with all its revocations`);
    }
  }
}
