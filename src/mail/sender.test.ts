import { expect, test } from 'vitest';
import { splitHeader } from './mime.ts';
import { authenticatedAs, messageIdOf, senderOf } from './sender.ts';

const header = (text: string) => splitHeader(Buffer.from(`${text}\n\n`));

test.for([
  '"Lastname, First" <Ada@Example.ORG>',
  'Lastname, First <ada@example.org>',
  'ada@example.org (Lastname, First)',
  '(eve@example.org) First <ada@example.org>',
  '=?utf-8?q?L=C3=A4stname=2C_First?=\n <ada@example.org>',
  '"eve@example.org" <ada@example.org>',
])('the sender is found in %j', (from) => {
  expect(senderOf(header(`FROM: ${from}`))).toBe('ada@example.org');
});

test.for([
  'From: ada@example.org, eve@example.org',
  'From: ada@example.org\nFrom: eve@example.org',
  'To: ada@example.org',
])('there is no one sender in %j', (text) => {
  expect(senderOf(header(text))).toBeUndefined();
});

test('a Message-ID that is not plain is not copied', () => {
  expect(['<a@b>', '<a\rBcc: b>', '<é@b>'].map((id) => messageIdOf(header(`Message-ID: ${id}`)))).toEqual([
    '<a@b>',
    undefined,
    undefined,
  ]);
});

const login = (...values: string[]) =>
  authenticatedAs(header(values.map((value) => `Authentication-Results: ${value}`).join('\n')), 'mx.example.org');
const GOOD = 'mx.example.org; auth=pass smtp.auth=ada@example.org';

test.for([
  GOOD,
  'MX.example.org 1;\n\tspf=none;\n\tauth = pass (plain; (x)) smtp.auth="Ada@example.org" smtp.mailfrom=eve@example.org',
])('a login is read from %j', (value) => {
  expect(login(value, 'mx.example.org; none')).toBe('ada@example.org');
});

test.for([
  ['mx.example.org; none', GOOD],
  ['other.example.org; none', GOOD],
  [GOOD.replace('mx.example.org', 'mx.example.org.example.com')],
  [GOOD.replace('pass', 'fail')],
  ['mx.example.org; auth=pass smtp.auth=ada'],
  ['mx.example.org; auth=pass smtp.mailfrom=ada@example.org'],
  ['mx.example.org; auth=pass; spf=pass smtp.auth=ada@example.org'],
  ['mx.example.org; spf=fail (; auth=pass smtp.auth=ada@example.org )'],
  ['mx.example.org; spf=fail smtp.mailfrom="; auth=pass smtp.auth=ada@example.org "@example.com'],
  ['mx.example.org; auth=pass smtp.auth=eve@example.org; auth=pass smtp.auth=ada@example.org'],
])('no login is read from %j', (values) => {
  expect(login(...values)).toBeUndefined();
});
