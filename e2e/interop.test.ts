import fs from 'node:fs';
import path from 'node:path';
import { expect } from 'vitest';
import { GnuPG, gpgWksServer } from '../testkit/gnupg.ts';
import { Owner } from '../testkit/keys.ts';
import { SUBMISSION, WKS, keysPart, messageIn, pgpMime } from '../testkit/mails.ts';
import { mustRun } from '../testkit/scope.ts';
import * as sq from '../testkit/sequoia.ts';
import { test } from '../testkit/test.ts';
import { Wksd } from '../testkit/wksd.ts';

const [ADA, BOB] = ['ada@example.org', 'bob@example.org'];

async function user(wksd: Wksd, submissionKey = wksd.file(SUBMISSION)) {
  const gnupg = new GnuPG(wksd.scope);
  await gnupg.gpg(['--import'], submissionKey);
  return gnupg;
}

test.for([
  ['rsa3072', 'rsa3072'],
  ['nistp256', 'nistp256'],
  ['brainpoolP384r1', 'brainpoolP384r1'],
  ['ed25519', 'cv25519'],
])(
  'a GnuPG key with %s is published by gpg-wks-client, and gpg and sq take the result',
  async ([signing, encrypting], { scope }) => {
    const wksd = await Wksd.init(scope);
    const gnupg = await user(wksd);
    const fingerprint = await gnupg.generate(`Test <${ADA}>`, signing, 'cert');
    await gnupg.gpg(['--quick-add-key', fingerprint, encrypting, 'encr']);
    await gnupg.gpg(['--quick-add-key', fingerprint, signing.replace(/^(nist|brain).*/, '$&/ecdsa'), 'sign']);
    const [request] = (await wksd.receive(gnupg.wksClient(['--create', fingerprint, ADA]))).mails;
    await wksd.receive(gnupg.wksClient(['--receive'], request));

    const reader = await user(wksd, wksd.file(ADA));
    await reader.gpg(['--verify'], (await gnupg.gpg(['--sign'], 'signed by the subkey')).bytes);
    expect((await gnupg.gpg(['--decrypt'], (await reader.gpg(['-er', ADA], 'hello')).bytes)).stdout).toBe('hello');
    // Debian's sq is built without Brainpool.
    if (signing.startsWith('brainpool')) return;
    const inspected = await sq.inspect(wksd.file(ADA)!);
    expect(inspected.match(/Key flags: .*/g)).toHaveLength(3);
    expect(inspected).not.toMatch(/Invalid|Bad/);
  },
);

test('an approval made by sq keeps exactly its certification, and gpg and sq import the result', async ({ scope }) => {
  const wksd = await Wksd.init(scope);
  const gnupg = new GnuPG(scope);
  const [ada, friend, stranger] = [
    await gnupg.generate(ADA),
    await gnupg.generate('friend@example.com'),
    await gnupg.generate('eve@example.com'),
  ];
  await gnupg.gpg(['--local-user', friend, '--quick-sign-key', ada]);
  const approved = await sq.approveAll(
    scope,
    (await gnupg.gpg(['--export-secret-keys', ada])).bytes,
    (await gnupg.gpg(['--export', friend])).bytes,
  );
  await gnupg.gpg(['--local-user', stranger, '--quick-sign-key', ada]);
  await wksd.must(
    'keys',
    'install',
    scope.file(approved + (await gnupg.gpg(['--armor', '--export', ada])).stdout),
    ADA,
  );

  const packets = (await gnupg.gpg(['--list-packets'], wksd.file(ADA))).stdout;
  expect([packets.match(/sigclass 0x16/g)!.length, packets.includes(friend), packets.includes(stranger)]).toEqual([
    1,
    true,
    false,
  ]);
  expect((await (await user(wksd, wksd.file(ADA))).gpg(['--list-sigs', ADA])).stdout).toContain(friend.slice(-16));
  expect(await sq.inspect(wksd.file(ADA)!)).toContain(friend);
  expect((await gnupg.gpg(['--decrypt'], await sq.encryptTo(wksd.pathOf(ADA), Buffer.from('hello')))).stdout).toBe(
    'hello',
  );
});

test("GnuPG's revocation certificate is honoured once its guard is off, and both programs see it", async ({
  scope,
}) => {
  const wksd = await Wksd.init(scope);
  const gnupg = new GnuPG(scope);
  const fingerprint = await gnupg.generate(ADA);
  await wksd.must('keys', 'install', scope.file((await gnupg.gpg(['--export'])).bytes), ADA);
  expect(await wksd.run(['keys', 'revoke', gnupg.revocationFile(fingerprint)])).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('remove the colon'),
  });
  await wksd.must(
    'keys',
    'revoke',
    scope.file(fs.readFileSync(gnupg.revocationFile(fingerprint), 'utf8').replace(':-----', '-----')),
  );
  expect((await gnupg.gpg(['--show-keys'], wksd.file(ADA))).stdout).toContain('[revoked');
  expect(await sq.inspect(wksd.file(ADA)!)).toContain('Revoked');
});

test('BZip2 and a hidden recipient from GnuPG are read, and so is a message from sq', async ({ scope }) => {
  const wksd = await Wksd.init(scope);
  const [gnupg, owner] = [await user(wksd), new Owner()];
  const client = await wksd.client(owner);
  const byGnuPG = async (text: string) =>
    client.mail(pgpMime((await gnupg.gpg(['-aeR', SUBMISSION, '--compress-algo', 'bzip2'], text)).stdout));
  const bySq = async (text: string) =>
    client.mail(pgpMime(await sq.encryptTo(wksd.pathOf(SUBMISSION), Buffer.from(text))));
  for (const encrypt of [byGnuPG, bySq]) {
    const [request] = (await wksd.receive(encrypt(keysPart(owner.packets)))).mails;
    expect((await wksd.receive(encrypt(await client.responsePart(request)))).outcomes).toMatchObject([
      { code: 'published' },
    ]);
  }
});

test('GnuPG reads and verifies the request for a person, and DSA is refused by name', async ({ scope }) => {
  const wksd = await Wksd.init(scope);
  const gnupg = await user(wksd);
  const submit = async (fingerprint: string) => {
    const key = (await gnupg.gpg(['--armor', '--export', fingerprint])).stdout;
    return wksd.receive(`From: ${ADA}\n\n${(await gnupg.gpg(['-aer', SUBMISSION], key)).stdout}`);
  };
  const { mails } = await submit(await gnupg.generate(ADA));
  expect((await gnupg.gpg(['--status-fd', '2', '--decrypt'], messageIn(mails[0]))).stderr).toMatch(
    /GOODSIG \w+ key-submission/,
  );
  expect((await submit(await gnupg.generate(`Old <${ADA}>`, 'dsa2048', 'sign'))).mails[0]).toContain(
    'the primary key uses DSA',
  );
});

test("dane prints GnuPG's owner name and key, in a zone that BIND accepts", async ({ scope }) => {
  const wksd = await Wksd.init(scope);
  const gnupg = new GnuPG(scope);
  const address = 'Joe.Doe+$include@example.org';
  await gnupg.generate(address);
  await wksd.must('keys', 'install', scope.file((await gnupg.gpg(['--export'])).bytes), address);
  const head = '$TTL 60\n@ SOA ns.example.com. hostmaster.example.com. 1 1 1 1 1\n@ NS ns.example.com.\n';
  async function records(zone: string) {
    const { stdout } = await mustRun([
      'named-checkzone',
      '-q',
      '-i',
      'none',
      '-D',
      '-o',
      '-',
      'example.org',
      scope.file(head + zone),
    ]);
    const found = [...stdout.matchAll(/^(\S+)\s+60\s+IN\s+OPENPGPKEY\s+(.*)/gm)];
    // The two programs frame packets differently, so the packets are compared.
    const packets = async (data: string) =>
      (await gnupg.gpg(['--list-packets'], Buffer.from(data, 'base64'))).stdout.replace(/^#.*\n/gm, '');
    return Promise.all(found.map(async ([, name, data]) => [name, await packets(data)]));
  }
  const theirs = await records((await gnupg.gpg(['--export-options', 'export-dane', '--export'])).stdout);
  expect(theirs).toHaveLength(1);
  expect(await records((await wksd.must('dane', address)).stdout)).toEqual(theirs);
  expect(await records((await wksd.must('dane', '--generic')).stdout)).toContainEqual(theirs[0]);
});

test('a gpg-wks-server is taken over with its key and a pending request, whose response then publishes', async ({
  scope,
}) => {
  const peer = await gpgWksServer(scope);
  const gnupg = new GnuPG(scope);
  await gnupg.gpg(['--import'], peer.submissionKey);
  const respond = async (address: string) => {
    const { stdout } = await peer.server(
      ['--receive'],
      await gnupg.wksClient(['--create', await gnupg.generate(address), address]),
    );
    return gnupg.wksClient(['--receive'], stdout);
  };
  await peer.server(['--receive'], await respond(BOB));
  const onItsWay = await respond(ADA);
  const twoFaced = new Owner('eve@example.org');
  const encrypted = await gnupg.gpg(
    ['-aer', SUBMISSION],
    keysPart(twoFaced.with({ userId: twoFaced.alias('carol@example.org') })),
  );
  await peer.server(['--receive'], `From: eve@example.org\n${WKS}MIME-Version: 1.0\n${pgpMime(encrypted.stdout)}`);
  // Earlier versions name a file after its nonce alone, so that it may be for either address of this key.
  const pending = path.join(peer.top, 'example.org/pending');
  for (const name of fs.readdirSync(pending).filter((each) => fs.statSync(path.join(pending, each)).size > 750)) {
    fs.renameSync(path.join(pending, name), path.join(pending, name.slice(0, 32)));
  }
  fs.writeFileSync(path.join(peer.top, 'example.org/hu', 'y'.repeat(32)), 'not a key');

  const protecting = ['--batch', '--pinentry-mode', 'loopback', '--passphrase', 'open sesame'];
  await mustRun(['gpg', ...protecting, '--passwd', SUBMISSION], { env: peer.gnupg.env });
  const secretKey = scope.file(
    (await mustRun(['gpg', ...protecting, '--export-secret-keys'], { env: peer.gnupg.env })).bytes,
  );
  await expect(Wksd.init(scope, '--submission-key', secretKey)).rejects.toThrow('needs a passphrase');
  const wksd = await Wksd.init(scope, '--submission-key', secretKey, '--passphrase-file', scope.file('open sesame\n'));

  const imported = await wksd.run(['keys', 'import', peer.top, '--json']);
  expect([imported.status, JSON.parse(imported.stdout)]).toMatchObject([1, { installed: 1, pending: 1, refused: 3 }]);
  for (const nonce of fs.readdirSync(path.join(peer.top, 'example.org/pending'))) {
    expect(imported.stdout).not.toContain(nonce.slice(0, 32));
  }
  expect([wksd.fingerprints(BOB).length, wksd.file(ADA)]).toEqual([1, undefined]);
  expect((await wksd.receive(onItsWay)).outcomes).toMatchObject([{ code: 'published', address: ADA }]);

  // A second import neither revives the nonce nor undoes what has happened since.
  const newer = new Owner(BOB);
  await wksd.install(newer);
  await wksd.run(['keys', 'import', peer.top]);
  expect([await wksd.json('pending', 'list'), wksd.fingerprints(BOB)]).toEqual([[], [newer.fingerprint]]);
  await wksd.must('verify');
});
