// npm run bench [-- PART...]. docs/performance.md explains the method.
import os from 'node:os';
import { mustRun } from '../testkit/scope.ts';
import { PROGRAM } from '../testkit/wksd.ts';
import { backlog } from './backlog.ts';
import { domains } from './domains.ts';
import { median, report, timed } from './figures.ts';
import { latency } from './latency.ts';
import { limits } from './limits.ts';
import { curves, rsa } from './publications.ts';
import { scale } from './scale.ts';
import { flood, lookUps } from './web.ts';

async function start() {
  const [bare, help]: number[][] = [[], []];
  // Extra CA certificates are read at every start of Node.js, which would flatter the ratio.
  const env = { NODE_EXTRA_CA_CERTS: undefined, NODE_OPTIONS: undefined };
  for (let round = 0; round < 41; round++) {
    bare.push(await timed(() => mustRun([process.execPath, '-e', '0'], { env })));
    help.push(await timed(() => mustRun([...PROGRAM, '--help'], { env })));
  }
  report('wksd --help', median(help) * 1000, `ms, ${(median(help) / median(bare)).toFixed(2)} times node -e 0`);
}

const PARTS: Record<string, () => Promise<void>> = {
  curves,
  rsa,
  latency,
  start,
  domains,
  limits,
  scale,
  backlog,
  'look-ups': lookUps,
  flood,
};

const wanted = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(PARTS);
const unknown = wanted.find((name) => !(name in PARTS));
if (unknown) throw new Error(`there is no part "${unknown}"; there are ${Object.keys(PARTS).join(', ')}`);
const peer = (await mustRun(['gpg-wks-server', '--version'])).stdout.split('\n')[0];
console.log(`${os.availableParallelism()} cores of ${os.cpus()[0].model}, Node.js ${process.version}, ${peer}`);
for (const name of wanted) {
  console.log(name);
  await PARTS[name]();
}
