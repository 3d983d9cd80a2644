// What many domains cost, each with a submission key of its own.
import fs from 'node:fs';
import { Owner } from '../testkit/keys.ts';
import { Provider } from '../testkit/provider.ts';
import { withScope, type Scope } from '../testkit/scope.ts';
import { Wksd } from '../testkit/wksd.ts';
import { median, report, timed } from './figures.ts';

const ROUNDS = 15;

const listOf = (scope: Scope, count: number) =>
  scope.file(Array.from({ length: count }, (_, index) => `customer${index}.example\n`).join(''));

/** Installations with one domain and with a thousand take turns. */
async function commands(scope: Scope) {
  const sites = [await Wksd.init(scope), await Wksd.init(scope)];
  await sites[1].must('domains', 'add', '--file', listOf(scope, 999));
  const seconds = { receive: [[], []], 'domains add': [[], []] } as Record<string, number[][]>;
  for (let round = 0; round < ROUNDS; round++) {
    for (const [index, wksd] of sites.entries()) {
      const mail = await (await wksd.client(new Owner(`u${round}@example.org`))).submission();
      seconds.receive[index].push(await timed(() => wksd.receive(mail)));
      seconds['domains add'][index].push(await timed(() => wksd.must('domains', 'add', `new${round}.example`)));
    }
  }
  for (const [command, [one, many]] of Object.entries(seconds)) {
    const ratio = (median(many) / median(one)).toFixed(2);
    report(`${command} with 1,000 domains`, median(many) * 1000, `ms, ${ratio} times that with one`);
  }
}

async function service(scope: Scope, count: number) {
  const provider = await Provider.start(scope);
  const { wksd } = provider;
  if (count > 1) {
    const file = listOf(scope, count - 1);
    report(`adding ${count - 1} domains`, await timed(() => wksd.must('domains', 'add', '--file', file)), 's');
  }
  const start = performance.now();
  const daemon = await wksd.serve();
  report(`serve starts with ${count} domains`, (performance.now() - start) / 1000, 's');
  await provider.publish('ada@example.org');
  const [, kilobytes] = /VmRSS:\s*(\d+)/.exec(fs.readFileSync(`/proc/${daemon.child.pid}/status`, 'utf8'))!;
  report('and holds after one publication', Number(kilobytes) / 1024, 'MB');
}

export async function domains() {
  await withScope(commands);
  for (const count of [1, 10_000]) await withScope((scope) => service(scope, count));
}
