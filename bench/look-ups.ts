// Look-ups a second under wrk, for addresses drawn at random from the whole directory.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import path from 'node:path';
import { startNginx } from '../testkit/nginx.ts';
import { freePort, mustRun, type Scope } from '../testkit/scope.ts';
import type { Wksd } from '../testkit/wksd.ts';

const BASE = '/.well-known/openpgpkey/example.org/hu';

export const wkdPaths = (wksd: Wksd) =>
  fs.readdirSync(path.join(wksd.state, 'wkd', BASE)).map((name) => `${BASE}/${name}`);

export async function lookUpsPerSecond(scope: Scope, port: number, paths: string[]) {
  const names = scope.file(paths.join('\n'));
  const script = scope.file(`
    local requests = {}
    function init() for name in io.lines("${names}") do requests[#requests + 1] = wrk.format("GET", name) end end
    function request() return requests[math.random(#requests)] end`);
  const { stdout } = await mustRun([
    'wrk',
    '--threads',
    '1',
    '--connections',
    '32',
    '--duration',
    '4s',
    '--script',
    script,
    `http://127.0.0.1:${port}`,
  ]);
  assert.doesNotMatch(stdout, /Non-2xx/);
  return Number(/Requests\/sec:\s+([\d.]+)/.exec(stdout)![1]);
}

/** Returns its port. */
export async function nginxOn(wksd: Wksd) {
  const port = await freePort();
  const site = `listen 127.0.0.1:${port}; root ${wksd.state}/wkd; add_header Access-Control-Allow-Origin *;`;
  await startNginx(
    wksd.scope,
    port,
    `default_type application/octet-stream; keepalive_requests 1000000; server { ${site} }`,
  );
  return port;
}
