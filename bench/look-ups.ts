// WKD look-ups a second under wrk, for addresses drawn at random from the whole directory.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import path from 'node:path';
import { startNginx } from '../testkit/nginx.ts';
import { freePort, mustRun } from '../testkit/scope.ts';
import type { Wksd } from '../testkit/wksd.ts';

const BASE = '/.well-known/openpgpkey/example.org/hu';

export async function lookUpsPerSecond(wksd: Wksd, port: number) {
  const names = wksd.scope.file(fs.readdirSync(path.join(wksd.state, 'wkd', BASE)).join('\n'));
  const script = wksd.scope.file(`
    local requests = {}
    function init() for name in io.lines("${names}") do requests[#requests + 1] = wrk.format("GET", "${BASE}/" .. name) end end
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
