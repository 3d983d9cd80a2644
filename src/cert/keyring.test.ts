import { expect, test } from 'vitest';
import { Owner, armored } from '../../testkit/keys.ts';
import { armor } from '../pgp/armor.ts';
import { encodePackets } from '../pgp/packets.ts';
import { encodeCertificate } from './certificate.ts';
import { readKeyring } from './keyring.ts';

const [ada, bob] = [new Owner(), new Owner('bob@example.org')];
const text = `Here they are:\n\n${armored(ada.packets)}\nand\n${armored(bob.packets)}Regards`;
const read = (file: string | Buffer) => readKeyring(Buffer.from(file)).certificates.map(encodeCertificate);

test.for<[string, string | Buffer]>([
  ['binary', encodePackets([...ada.packets, ...bob.packets])],
  [
    'with trust, marker and padding packets',
    encodePackets([
      { tag: 10, body: Buffer.from('PGP') },
      ...ada.packets,
      { tag: 12, body: Buffer.of(0) },
      ...bob.packets,
      { tag: 21, body: Buffer.of(0) },
    ]),
  ],
  ['one armor around both', armored([...ada.packets, ...bob.packets])],
  ['text around the armor', text],
  ['text that begins with an accent', `Ça va?\n${text}`],
  ['CRLF', text.replaceAll('\n', '\r\n')],
  ['a byte-order mark', `\ufeff${armored(ada.packets)}\ufeff${armored(bob.packets)}`],
  ['UTF-16', Buffer.from(`\ufeff${text}`, 'utf16le')],
  ['big-endian UTF-16 without a mark', Buffer.from(text, 'utf16le').swap16()],
  ['secret keys, of which only the public halves are taken', Buffer.concat([ada.secretKey, bob.secretKey])],
])('a key file is read as %s', ([, file]) => {
  expect(read(file)).toEqual([encodePackets(ada.packets), encodePackets(bob.packets)]);
});

test.for<[string | Buffer, string]>([
  ['', 'empty'],
  ['ssh-ed25519 AAAA', 'no OpenPGP key'],
  [armored(ada.packets).slice(0, 300), 'no END line'],
  [encodePackets(ada.packets).subarray(0, -1), 'cut short'],
  [`:${armored([ada.revoke()])}`, 'remove the colon'],
  ['\0\0\0 \x01\x01\0\x02KBXf', 'gpg --export'],
])('an unreadable file is refused with its cause (%#)', ([file, cause]) => {
  expect(() => read(file)).toThrow(cause);
});

test('a secret under a public tag is not taken for a key', () => {
  expect(() => read(encodePackets([{ ...ada.primary.secretPacket, tag: 6 }]))).toThrow('malformed');
});

test('a revocation finds its key wherever in the file it stands', () => {
  const revocation = ada.revoke();
  for (const file of [
    armor('SIGNATURE', encodePackets([revocation])) + text,
    encodePackets([...ada.packets, ...bob.packets, revocation]),
  ]) {
    expect(read(file)[0]).toEqual(encodePackets(ada.with({ key: [revocation] })));
  }
});
