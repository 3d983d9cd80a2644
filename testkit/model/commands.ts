// The steps from which fast-check makes the model's sequences, each with its weight.
import path from 'node:path';
import fc from 'fast-check';
import { namesIn } from '../../src/files/access.ts';
import { NOW } from '../keys.ts';
import { ADA, BOB, BORROWER, HOLDERS, MOMENTS, OWNERS, STRANGER, type Holder } from './cast.ts';
import type { Manner } from './damage.ts';
import * as letters from './letters.ts';
import * as operator from './operator.ts';
import * as visits from './visits.ts';
import type { Fault, World } from './world.ts';

const weighted = <Value>(...choices: [number, Value | fc.Arbitrary<Value>][]) =>
  fc.oneof(
    ...choices.map(([weight, value]) => ({
      weight,
      arbitrary: value instanceof fc.Arbitrary ? value : fc.constant(value),
    })),
  );

const rarely = (times: number) => weighted([times, false], [1, true]);

const crashPoint = fc.record({ at: fc.nat(5), isHole: fc.boolean() });
const crash = weighted([9, undefined], [1, crashPoint]);
const fault = weighted<Fault>([16, undefined], [2, crashPoint], [1, 'not sent'], [1, 'no such user']);

// Few keys and one main address, so that the steps of a sequence meet.
const owner = weighted([5, OWNERS[0]], [3, OWNERS[1]], [3, OWNERS[2]], [1, OWNERS[3]]);
const anyKey = weighted<Holder>([12, owner], [3, BORROWER], [1, STRANGER]);
const address = weighted([4, ADA], [1, BOB]);
const form = fc.constantFrom('wks', 'reply') as fc.Arbitrary<'wks' | 'reply'>;
const revocationName = fc.constantFrom(...STRANGER.revocations.map(({ name }) => name));
const revocation = fc.record({ of: weighted<Holder>([12, owner], [1, STRANGER]), name: revocationName });
const wrapping = weighted([1, 'in the clear'], [3, fc.constantFrom(...Object.keys(letters.WRAPPINGS))]);
/** Counts back from the latest. */
const recent = weighted([5, 0], [3, 1], [2, fc.nat(6)]);

const addressFor = (key: Holder, isOther: boolean) => key.addresses.at(isOther ? -1 : 0)!;
const pick = <Item>(items: Item[], back: number) => items.at(-1 - (back % Math.max(items.length, 1)));

function command<Args>(
  name: string,
  args: { [Key in keyof Args]: fc.Arbitrary<Args[Key]> },
  run: (world: World, args: Args) => unknown,
) {
  return fc.record(args).map((values): fc.AsyncCommand<object, World> => ({
    check: () => true,
    run: async (_, world) => void (await run(world, values as Args)),
    toString: () => `\n${name} ${JSON.stringify(values, (_, value) => (HOLDERS.includes(value) ? value.name : value))}`,
  }));
}

/** A step that is not a mail. Mails are checked as they are delivered. */
const act: typeof command = (name, args, run) =>
  command(name, args, async (world, values) => {
    await run(world, values);
    await world.check();
  });

/** The requests that someone with the mailbox could read. A stranger's goes to a key that only he has. */
const readable = ({ ledger }: World) =>
  [...ledger.accounts.values()].flatMap(({ asked }) => asked).filter(({ key }) => key !== STRANGER);

const submit = command(
  'submit',
  {
    key: anyKey,
    isOther: fc.boolean(),
    form,
    sender: weighted<letters.Submitting['sender']>(
      [6, 'owner'],
      [2, 'outsider'],
      [5, 'logged in'],
      [1, 'logged in as another'],
      [1, 'automaton'],
      [1, 'automaton, logged in'],
    ),
    rider: weighted([5, undefined], [1, fc.record({ of: fc.constantFrom(STRANGER, OWNERS[0]), name: revocationName })]),
    fault,
  },
  async (world, { key, isOther, form, sender, rider, fault }) => {
    // Whoever is logged in as the address is its owner, so no stranger's key comes that way.
    const isTrusted = sender === 'logged in' && (key === STRANGER || rider);
    const writing = {
      key,
      address: addressFor(key, isOther),
      form,
      sender: isTrusted ? 'owner' : sender,
      rider: rider?.of.revocation(rider.name),
    };
    await world.deliver(await letters.submission(world.pen, writing), fault);
  },
);

const manner = {
  signer: weighted([6, 'nobody'], [2, 'the key'], [1, 'another key']),
  isAutomatic: rarely(5),
  isWrongForm: rarely(12),
  isFromElsewhere: rarely(7),
  beside: weighted([10, undefined], [1, revocation]),
  fault,
};

type Responding = {
  [Key in keyof typeof manner]: (typeof manner)[Key] extends fc.Arbitrary<infer Value> ? Value : never;
};

async function answer(world: World, asked: ReturnType<typeof readable>[0] | undefined, how: Partial<Responding> = {}) {
  if (!asked) return;
  const signer = { 'the key': asked.key, 'another key': asked.key === OWNERS[0] ? OWNERS[1] : OWNERS[0] }[how.signer!];
  const form = (asked.form === 'reply') === !how.isWrongForm ? 'reply' : 'wks';
  const beside = how.beside?.of.revocation(how.beside.name);
  await world.deliver(
    await letters.response(world.pen, asked, {
      form,
      signer,
      isAutomatic: !!how.isAutomatic,
      isFromElsewhere: !!how.isFromElsewhere,
      beside,
    }),
    how.fault,
  );
}

const respond = command('respond', { back: recent, ...manner }, (world, how) =>
  answer(world, pick(readable(world), how.back), how),
);

const publish = command(
  'submit and respond',
  { key: anyKey, isOther: fc.boolean(), form, ...manner },
  async (world, how) => {
    const { key, isOther, form } = how;
    const writing = { key, address: addressFor(key, isOther), form, sender: 'owner', rider: undefined } as const;
    await world.deliver(await letters.submission(world.pen, writing), undefined);
    await answer(
      world,
      readable(world).findLast((each) => each.key === key),
      how,
    );
  },
);

const guess = command('guess a nonce', { back: recent }, (world, { back }) => {
  const asked = pick(world.ledger.account(ADA).asked, back);
  return answer(world, asked && { ...asked, nonce: 'y'.repeat(32), hasEnded: true });
});

const withdraw = command(
  'withdraw',
  { address, isRobot: rarely(10), replies: fc.boolean(), ...manner },
  async (world, how) => {
    await world.deliver(await letters.withdrawal(world.pen, how.address, how.isRobot), undefined);
    if (how.replies) {
      await answer(
        world,
        readable(world).findLast(({ purpose }) => purpose === 'withdraw'),
        how,
      );
    }
  },
);

const revoke = command(
  'revoke',
  {
    revocations: fc.array(revocation, { minLength: 1, maxLength: 2 }),
    form: fc.constantFrom('bare', 'in its key') as fc.Arbitrary<'bare' | 'in its key'>,
    wrapping,
    from: fc.constantFrom(ADA, letters.OUTSIDER),
    isAutomatic: rarely(6),
    fault,
  },
  async (world, { revocations, fault, ...how }) => {
    const signed = revocations.map(({ of, name }) => of.revocation(name));
    await world.deliver(await letters.revocation(world.pen, { ...how, revocations: signed }), fault);
  },
);

function underOtherHeaders(letter: letters.Letter): letters.Letter {
  const headers = `${letter.headers.replace(letters.AUTOMATIC, '')}Received: again\n`;
  return { ...letter, headers, isAutomatic: letter.entity.includes('multipart/report') };
}

const repeat = command(
  'repeat',
  { back: fc.nat(4), as: fc.constantFrom('a retry', 'a copy', 'a copy with other headers'), fault },
  async (world, { back, as, fault }) => {
    const delivery = pick(world.deliveries, back);
    if (!delivery) return;
    const { letter, arrival } = delivery;
    const copy = as === 'a copy with other headers' ? underOtherHeaders(letter) : letter;
    await world.deliver(copy, fault, as === 'a retry' ? arrival : undefined);
  },
);

/** An unlucky mail comes again, after something else has happened. Chance alone would seldom make this. */
const retry = command(
  'respond, wait and repeat',
  {
    key: owner,
    form,
    purpose: weighted([3, 'publish'], [1, 'withdraw']),
    trouble: fc.constantFrom('none', 'automatic', 'late', 'crash', 'key replaced', 'subkey shared', 'key revoked'),
    meanwhile: fc.constantFrom('nothing', 'install another', 'install it', 'remove', 'revoke it', 'clock back'),
    crashPoint,
  },
  async (world, { key, form, purpose, trouble, meanwhile, crashPoint }) => {
    const put = async (holder: Holder) =>
      void (await operator.installKey(world, holder, ADA, undefined, undefined), await world.check());
    const other = key === OWNERS[1] ? OWNERS[2] : OWNERS[1];
    const revokeIt = () => operator.revokeKey(world, key.revocation('hard'), undefined);
    const writing = { key, address: ADA, form, sender: 'owner', rider: undefined } as const;
    if (purpose === 'withdraw') await put(key);
    const letter =
      purpose === 'withdraw' ? letters.withdrawal(world.pen, ADA, false) : letters.submission(world.pen, writing);
    await world.deliver(await letter, undefined);
    const [asked, before] = [readable(world).findLast((each) => each.key === key), world.ledger.now];
    if (!asked) return;
    if (trouble === 'late') world.jump(NOW + MOMENTS[3]);
    if (trouble === 'key replaced') await put(other);
    if (trouble === 'subkey shared') await put(BORROWER);
    const beside = trouble === 'key revoked' ? { of: key, name: 'of a subkey' } : undefined;
    await answer(world, asked, {
      isAutomatic: trouble === 'automatic',
      fault: trouble === 'crash' ? crashPoint : undefined,
      beside,
    });
    const { letter: reply, arrival } = world.deliveries.at(-1)!;
    if (meanwhile.startsWith('install')) await put(meanwhile === 'install it' ? key : other);
    if (meanwhile === 'remove') await operator.removeAddress(world, ADA, false, undefined);
    if (meanwhile === 'revoke it') await revokeIt();
    if (meanwhile === 'clock back') world.jump(before);
    await world.deliver(underOtherHeaders(reply), undefined, trouble === 'crash' ? arrival : undefined);
  },
);

const DAMAGEABLE: Record<string, (world: World, key: Holder) => string | undefined> = {
  tally: ({ real }) => `${real.folder}/usage.json`,
  index: ({ real }, key) => `${real.folder}/owners/${key.fingerprint.slice(-16).toLowerCase()}.json`,
  address: ({ real }, key) => real.recordFile(key.addresses.at(-1)!),
  certificate: ({ real }, key) => real.certificateFile(key),
  'file in the tree': ({ real }) => real.treeFile(ADA),
  'trust root': ({ real }) => `${real.folder}/cert.d/trust-root`,
  'submission keys': ({ real }) => `${real.folder}/submission-keys.json`,
  ...Object.fromEntries(
    ['pending', 'revokers'].map((folder) => [
      folder,
      ({ real }: World) =>
        [...namesIn(`${real.folder}/${folder}`)].sort().map((name) => path.join(real.folder, folder, name))[0],
    ]),
  ),
};

const harm = {
  kind: weighted([1, 'index'], [4, fc.constantFrom(...Object.keys(DAMAGEABLE))]),
  key: owner,
  manner: fc.constantFrom<Manner>('cut short', 'a field missing', 'a field of another type'),
};

function inflict(world: World, { kind, key, manner }: { kind: string; key: Holder; manner: Manner }) {
  const file = DAMAGEABLE[kind](world, key);
  if (file) world.damage.inflict(file, manner);
  if (kind === 'index') world.mayLackIndex = true;
  if (kind === 'file in the tree' || kind === 'revokers') world.unsettle();
}

const revokeInTrouble = command(
  'install, damage and revoke',
  { ...harm, name: weighted([3, revocationName], [1, 'by key ID']), wrapping, takesDomainOut: rarely(2) },
  async (world, { name, wrapping, takesDomainOut, ...how }) => {
    await operator.installKey(world, how.key, how.key.addresses.at(-1)!, undefined, undefined);
    if (takesDomainOut) await operator.toggleDomain(world);
    inflict(world, how);
    await world.check();
    const writing = {
      revocations: [how.key.revocation(name)],
      form: 'bare',
      wrapping,
      from: letters.OUTSIDER,
      isAutomatic: false,
    };
    await world.deliver(await letters.revocation(world.pen, writing as letters.Revoking), undefined);
  },
);

/** A key that only its revoker has revoked is offered again, while the revoker's record cannot be read. */
const revive = command('revoke by the revoker, damage and install', { key: owner }, async (world, { key }) => {
  await operator.installKey(world, key, ADA, undefined, undefined);
  const revocations = [key.revocation('by its revoker')];
  const writing = { revocations, form: 'bare', wrapping: 'in the clear', from: letters.OUTSIDER, isAutomatic: false };
  await world.deliver(await letters.revocation(world.pen, writing as letters.Revoking), undefined);
  await operator.installKey(world, key === OWNERS[1] ? OWNERS[2] : OWNERS[1], ADA, undefined, undefined);
  inflict(world, { kind: 'revokers', key, manner: 'cut short' });
  await operator.installKey(world, key, ADA, undefined, undefined);
  await world.check();
});

const install = act(
  'install',
  {
    key: weighted<Holder>([15, owner], [1, BORROWER]),
    isOther: fc.boolean(),
    dress: weighted([9, undefined], [3, revocationName], [1, "forged in its revoker's name"]),
    crash,
  },
  (world, { key, isOther, dress, crash }) =>
    operator.installKey(world, key, addressFor(key, isOther), dress ? key.revocation(dress) : undefined, crash),
);

const prune = act(
  'prune',
  { address, crash, key: owner, meanwhile: weighted([5, 'nothing'], [1, 'install'], [1, 'submit']) },
  (world, { address, crash, key, meanwhile }) => {
    const writing = { key, address: ADA, form: 'wks', sender: 'owner', rider: undefined } as const;
    const steps: Record<string, () => Promise<void>> = {
      install: () => operator.installKey(world, key, ADA, undefined, undefined),
      submit: async () => world.deliver(await letters.submission(world.pen, writing), undefined),
    };
    return operator.pruneAddress(world, address, crash, steps[meanwhile]);
  },
);

const upload = command(
  'upload and confirm',
  {
    key: anyKey,
    isOther: fc.boolean(),
    rider: weighted([5, undefined], [1, fc.record({ of: fc.constantFrom(STRANGER, OWNERS[0]), name: revocationName })]),
    confirms: fc.boolean(),
    fault,
  },
  async (world, { key, isOther, rider, confirms, fault }) => {
    const letter = visits.upload(key, addressFor(key, isOther), rider?.of.revocation(rider.name));
    await world.deliver(letter, confirms ? undefined : fault);
    const asked = confirms && readable(world).findLast((each) => each.key === key);
    if (asked) await world.deliver(visits.confirmation(asked), fault);
  },
);

const followLink = command(
  'follow a link',
  { back: recent, button: weighted([3, 'confirm'], [2, 'decline'], [1, 'show']), fault, crash },
  async (world, { back, button, fault, crash }) => {
    const asked = pick(readable(world), back);
    if (!asked) return;
    if (button === 'confirm') return world.deliver(visits.confirmation(asked), fault);
    await visits.follow(world, asked, button as 'decline' | 'show', crash);
    await world.check();
  },
);

const uploadRevocation = command(
  'upload a revocation',
  { revocation, form: fc.constantFrom('bare', 'in its key'), hasSecret: rarely(5), fault },
  (world, { revocation: { of, name }, form, hasSecret, fault }) =>
    world.deliver(visits.revocation(of.revocation(name), form as 'bare', hasSecret), fault),
);

/** A notice waits in the outbox while its key goes. Chance alone would seldom make this. */
const overtake = command(
  'confirm, wait and send',
  { key: owner, meanwhile: fc.constantFrom('install another', 'remove', 'revoke it') },
  async (world, { key, meanwhile }) => {
    await world.deliver(visits.upload(key, ADA, undefined), undefined);
    const asked = readable(world).findLast((each) => each.key === key);
    if (asked) await world.deliver(visits.confirmation(asked), 'not sent');
    if (meanwhile === 'remove') await operator.removeAddress(world, ADA, false, undefined);
    else if (meanwhile === 'revoke it') await operator.revokeKey(world, key.revocation('hard'), undefined);
    else await operator.installKey(world, OWNERS[key === OWNERS[1] ? 2 : 1], ADA, undefined, undefined);
    await visits.sendLeftovers(world);
    await world.check();
  },
);

const STEPS: [number, fc.Arbitrary<fc.AsyncCommand<object, World>>][] = [
  [10, submit],
  [7, respond],
  [9, publish],
  [5, retry],
  [1, guess],
  [1, act("store the revoker's key", {}, operator.storeRevoker)],
  [4, withdraw],
  [10, revoke],
  [9, repeat],
  [9, install],
  [5, act('damage', harm, inflict)],
  [2, revokeInTrouble],
  [1, revive],
  [4, prune],
  [9, upload],
  [6, followLink],
  [5, uploadRevocation],
  [
    2,
    command('withdraw on the web', { address, fault }, (world, how) =>
      world.deliver(visits.withdrawal(how.address), how.fault),
    ),
  ],
  [3, act('empty the outbox', {}, visits.sendLeftovers)],
  [1, overtake],
  [2, act('look keys up', {}, visits.checkLookUps)],
  [
    4,
    act('remove', { address, erases: rarely(2), crash }, (world, how) =>
      operator.removeAddress(world, how.address, how.erases, how.crash),
    ),
  ],
  [4, act('jump', { to: fc.constantFrom(...MOMENTS) }, (world, { to }) => world.jump(NOW + to))],
  [3, act('cleanup', { crash }, (world, { crash }) => operator.runCleanup(world, crash))],
  [
    2,
    act('revoke by command', { revocation, crash }, (world, { revocation: { of, name }, crash }) =>
      operator.revokeKey(world, of.revocation(name), crash),
    ),
  ],
  [2, act('take the domain out or in', {}, operator.toggleDomain)],
  [2, act('import a request', { key: fc.constant(OWNERS[1]) }, (world, { key }) => operator.importRequest(world, key))],
  [1, act('cancel', { address }, (world, { address }) => operator.cancelRequests(world, address))],
  [1, act('restore', {}, (world) => world.damage.restore())],
  [1, act('revoke the submission key', { crash }, (world, { crash }) => operator.revokeSubmissionKey(world, crash))],
  [1, act('rotate the submission key', {}, operator.rotateSubmissionKey)],
  [
    2,
    act(
      'send late',
      {},
      async (world) => void (world.lastAnswer && (await world.send(world.lastAnswer), (world.hasAnswered = false))),
    ),
  ],
];

const step = fc.oneof(...STEPS.map(([weight, arbitrary]) => ({ weight, arbitrary })));

export const sequences = fc.noBias(fc.commands([step], { maxCommands: 14, size: 'max' }));
