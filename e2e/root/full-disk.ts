// Runs in its own namespaces. The state is on a small file system, which fills up under the running service.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { Provider } from '../../testkit/provider.ts';
import { mustRun, until, withScope } from '../../testkit/scope.ts';
import { Wksd } from '../../testkit/wksd.ts';

await withScope(async (scope) => {
  const disk = scope.path('disk');
  fs.mkdirSync(disk);
  await mustRun(['mount', '-t', 'tmpfs', '-o', 'size=1m', 'tmpfs', disk]);
  scope.defer(() => mustRun(['umount', '--lazy', disk]));
  const provider = await Provider.start(scope, { wksd: await new Wksd(scope, `${disk}/state`).init() });
  const { wksd, dovecot } = provider;
  const service = await wksd.serve();
  const client = await provider.submit('ada@example.org');
  const response = await client.response(await provider.mailTo(client));

  assert.throws(() => fs.writeFileSync(`${disk}/ballast`, Buffer.alloc(2 ** 21)), /ENOSPC/);
  // Room for some of a publication's files, but not for all.
  fs.truncateSync(`${disk}/ballast`, fs.statSync(`${disk}/ballast`).size - 8192);
  const before = wksd.snapshot();
  dovecot.deliver(response);
  await until('a deferral', () => /ENOSPC.*mail deferred/.test(service.log));
  assert.deepEqual(wksd.snapshot(), before);

  fs.rmSync(`${disk}/ballast`);
  await provider.mailTo(client, 1);
  await wksd.must('verify');
  console.log(`published ${wksd.fingerprints(client.address).length}`);
});
