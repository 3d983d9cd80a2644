// Each fixture is a state folder as one format version wrote it, and is never changed. Its keys guard nothing.
import fs from 'node:fs';
import path from 'node:path';
import { expect } from 'vitest';
import { test } from '../testkit/test.ts';
import { Wksd } from '../testkit/wksd.ts';

const FIXTURES = path.join(import.meta.dirname, 'fixtures');

test.for(fs.readdirSync(FIXTURES))('a state folder of %s opens whole, and goes on working', async (name, { scope }) => {
  const read = (file: string) => fs.readFileSync(path.join(FIXTURES, name, file), 'utf8');
  const wksd = new Wksd(scope);
  fs.cpSync(path.join(FIXTURES, name, 'state'), wksd.state, { recursive: true });
  for (const [command, expected] of Object.entries(JSON.parse(read('expected.json')))) {
    // Later versions may add fields, and lists come in the file system's order.
    const sorted = (value: unknown) =>
      Array.isArray(value) ? value.toSorted((a, b) => String(a.id).localeCompare(b.id)) : value;
    expect(sorted(await wksd.json(...command.split(' '))), command).toMatchObject(sorted(expected) as object);
  }
  const served = wksd.file('ada@example.org');
  fs.rmSync(path.join(wksd.state, 'wkd'), { recursive: true });
  await wksd.must('rebuild');
  expect(wksd.file('ada@example.org')).toEqual(served);

  // These are encrypted to the submission key that the fixture has retired.
  for (const [file, code] of [
    ['response.eml', 'published'],
    ['reply.eml', 'published'],
    ['revocation.eml', 'revoked'],
  ]) {
    expect((await wksd.receive(read(file))).outcomes).toMatchObject([{ code }]);
  }
  await wksd.must('verify');
});

test('a record of a later format is left alone, with a message that says so', async ({ scope }) => {
  const wksd = await Wksd.init(scope);
  fs.writeFileSync(path.join(wksd.state, 'submission-keys.json'), '{"version":99}');
  expect(await wksd.run(['submission-key', 'rotate'])).toMatchObject({
    status: 78,
    stderr: expect.stringContaining('a newer wksd'),
  });
  expect(fs.readFileSync(path.join(wksd.state, 'submission-keys.json'), 'utf8')).toBe('{"version":99}');
});
