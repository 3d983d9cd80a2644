import { expect, test } from 'vitest';
import { runIsolated } from './namespace.ts';

test.for([
  [
    'Thunderbird publishes, finds, withdraws and revokes a key with its default settings',
    'thunderbird.ts',
    'publish\nlookUp\nwithdraw\npublishAttached\nrevoke\n',
  ],
  ['neomutt publishes an attached key', 'neomutt.ts', 'publish\n'],
])('%s', { timeout: 400_000 }, async ([, script, stdout]) => {
  const ran = await runIsolated(script);
  expect([ran.status, ran.stdout], ran.stderr).toEqual([0, stdout]);
});
