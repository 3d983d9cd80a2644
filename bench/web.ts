// Look-ups by each protocol, and what a flood of uploads leaves of look-ups and mail.
import { Key, NOW, Owner, armored, damaged } from '../testkit/keys.ts';
import { SUBMISSION } from '../testkit/mails.ts';
import { Provider } from '../testkit/provider.ts';
import { withScope, type Scope } from '../testkit/scope.ts';
import { Wksd } from '../testkit/wksd.ts';
import { alternate, report } from './figures.ts';
import { lookUpsPerSecond, nginxOn, wkdPaths } from './look-ups.ts';
import { curveKeyholders, publishAll, startService, usersOf } from './publications.ts';

async function startSite(scope: Scope) {
  const [provider, settings, owners] = [
    await Provider.start(scope),
    await Wksd.webSettings(),
    curveKeyholders(1000, 'old'),
  ];
  await provider.wksd.must('keys', 'install', provider.wksd.keyFile(owners.flatMap(({ packets }) => packets)));
  await startService(provider, { ...settings, WKSD_WEB_CLIENT_HEADER: 'X-Forwarded-For' });
  return { provider, owners, port: Number(new URL(settings.WKSD_WEB_URL).port) };
}

export const lookUps = () =>
  withScope(async (scope) => {
    const { provider, owners, port } = await startSite(scope);
    const wkd = wkdPaths(provider.wksd);
    const kinds: [string, number, string[]][] = [
      ['one nginx worker', await nginxOn(provider.wksd), wkd],
      ['WKD', port, wkd],
      ['HKP by address', port, owners.map(({ address }) => `/pks/lookup?op=get&search=${address}`)],
      ['HKP by fingerprint', port, owners.map(({ fingerprint }) => `/pks/lookup?op=get&search=0x${fingerprint}`)],
      ['VKS by address', port, owners.map(({ address }) => `/vks/v1/by-email/${address}`)],
      ['VKS by fingerprint', port, owners.map(({ fingerprint }) => `/vks/v1/by-fingerprint/${fingerprint}`)],
    ];
    // V8 has not optimised the code before it has answered some tens of thousands.
    await lookUpsPerSecond(scope, port, wkd);
    const rates = await alternate(kinds, ([, at, paths]) => lookUpsPerSecond(scope, at, paths));
    for (const [index, [name]] of kinds.entries()) {
      report(name, rates[index], `look-ups/s, ${(rates[index] / rates[0]).toFixed(2)} of nginx`);
    }
  });

/** Each upload seems to come from another client, so that the rate limit holds none back. Returns what stops it. */
function startFlood(scope: Scope, port: number, keys: string[]) {
  const bodies = scope.file(keys.map((keytext) => new URLSearchParams({ keytext })).join('\n'));
  const script = scope.file(`
    local bodies, count = {}, 0
    for body in io.lines("${bodies}") do bodies[#bodies + 1] = body end
    function request()
      count = count + 1
      local client = string.format("2001:db8:%x:%x::1", math.floor(count / 65536), count % 65536)
      return wrk.format("POST", "/pks/add", { ["X-Forwarded-For"] = client }, bodies[count % #bodies + 1])
    end`);
  const options = [
    '--threads',
    '1',
    '--connections',
    '64',
    '--duration',
    '120s',
    '--timeout',
    '30s',
    '--script',
    script,
  ];
  const flood = scope.daemon(['wrk', ...options, `http://127.0.0.1:${port}`]);
  return () => flood.stop();
}

function floodsAgainst(victim: Owner): Record<string, string[]> {
  const large = new Owner('large@example.org');
  const subkeys = Array.from({ length: 250 }, () => new Key('encryption'));
  const bindings = subkeys.flatMap((key) => [
    key,
    ...[1, 2, 3, 4, 5, 6, 7].map((age) => large.bind(key, { at: NOW - age })),
  ]);
  const forgeries = Array.from({ length: 4000 }, (_, age) => damaged(victim.revoke({ at: NOW - age })));
  return {
    'new keys': curveKeyholders(2000, 'flood').map(({ packets }) => armored(packets)),
    'keys with 1,750 signatures': [armored([...large.packets, ...bindings])],
    '4,000 forged revocations': [armored(forgeries)],
  };
}

export const flood = () =>
  withScope(async (scope) => {
    const { provider, owners, port } = await startSite(scope);
    const paths = wkdPaths(provider.wksd);
    let bursts = 0;
    const newUsers = (count: number) =>
      usersOf(curveKeyholders(count, `new${bursts++}-`), provider.wksd.file(SUBMISSION)!);
    await publishAll(provider, await newUsers(1000));
    for (const [name, keys] of Object.entries(floodsAgainst(owners[0]))) {
      const cases = [
        [false, 'look-ups'],
        [false, 'mail'],
        [true, 'look-ups'],
        [true, 'mail'],
      ] as const;
      let stop: (() => Promise<unknown>) | undefined;
      const [lookUps, mail, floodedLookUps, floodedMail] = await alternate([...cases], async ([isFlooded, what]) => {
        const users = what === 'mail' ? await newUsers(400) : [];
        if (isFlooded) stop ??= startFlood(scope, port, keys);
        const rate = await (what === 'mail' ? publishAll(provider, users) : lookUpsPerSecond(scope, port, paths));
        if (!stop || what !== 'mail') return rate;
        await stop();
        stop = undefined;
        // Behind those that still wait, so that the next measurement has the service to itself.
        await fetch(`http://127.0.0.1:${port}/pks/add`, { method: 'POST', body: 'keytext=x' });
        return rate;
      });
      report(
        `${name}: WKD look-ups`,
        floodedLookUps,
        `/s, ${(floodedLookUps / lookUps).toFixed(2)} of the rate at rest`,
      );
      report(`${name}: publications`, floodedMail, `/s, ${(floodedMail / mail).toFixed(2)} of the rate at rest`);
    }
  });
