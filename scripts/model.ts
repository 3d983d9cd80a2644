// npm run model [-- SEQUENCES [SEED]]: the model-based test at length, on every core.
// npm run model -- guards [WORDS]: the same with each guard taken out in turn, which must make it fail.
import os from 'node:os';
import { GUARDS } from '../testkit/model/guards.ts';
import { ROOT, run } from '../testkit/scope.ts';

/** For one process, which has a seed of its own. */
const SHARE = 10_000;

async function runModel(env: Record<string, string | number>) {
  const argv = ['npx', 'vitest', 'run', '--project', 'unit', 'src/model.test.ts', '-t', 'after every step'];
  const { status, stdout, stderr } = await run(argv, { cwd: ROOT, env: { NO_COLOR: '1', ...env } as never });
  return { hasPassed: status === 0, output: stdout + stderr };
}

async function onEveryCore<Item>(items: Item[], work: (item: Item) => Promise<boolean>) {
  const queue = [...items];
  let good = 0;
  const worker = async () => {
    for (let item = queue.shift(); item !== undefined; item = queue.shift()) if (await work(item)) good++;
  };
  await Promise.all(Array.from({ length: os.availableParallelism() }, worker));
  process.exitCode = good === items.length ? 0 : 1;
  return good;
}

async function checkGuards(words = '') {
  const guards = GUARDS.filter(({ name }) => new RegExp(words).test(name));
  const caught = await onEveryCore(guards, async ({ guarantee, name }) => {
    const { output } = await runModel({ WITHOUT_GUARD: name, SEQUENCES: SHARE });
    // Any other failure, such as a replacement that does not compile, shows nothing about the model.
    const [, count, how] = /failed after (\d+) tests[^]*?(guarantee \d+ is broken: .{0,90})/.exec(output) ?? [];
    console.log(`${guarantee}. ${name}: ${how ? `caught in sequence ${count}, where ${how}` : 'NOT CAUGHT'}`);
    return !!how;
  });
  console.log(`The model caught ${caught} of ${guards.length} missing guards.`);
}

async function checkSequences(total = 100_000, firstSeed = 1) {
  const shares = Array.from({ length: Math.ceil(total / SHARE) }, (_, index) => ({
    SEED: firstSeed + index,
    SEQUENCES: Math.min(SHARE, total - index * SHARE),
  }));
  const passed = await onEveryCore(shares, async (share) => {
    const { hasPassed, output } = await runModel(share);
    console.log(`seed ${share.SEED}: ${hasPassed ? `${share.SEQUENCES} sequences hold` : `FAILED\n${output}`}`);
    return hasPassed;
  });
  if (passed === shares.length) console.log(`The guarantees held in ${total} sequences.`);
}

const [first, second] = process.argv.slice(2);
if (first === 'guards') await checkGuards(second);
else await checkSequences(first ? Number(first) : undefined, second ? Number(second) : undefined);
