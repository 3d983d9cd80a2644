// An OAuth2 provider's token introspection (RFC 7662) on loopback, which knows one token.
import { once } from 'node:events';
import http from 'node:http';
import { text } from 'node:stream/consumers';
import { freePort, type Scope } from './scope.ts';

/** Returns its URL. */
export async function startIntrospection(scope: Scope, token: string, email: string) {
  const server = http.createServer(async (request, response) => {
    const active = new URLSearchParams(await text(request).catch(() => '')).get('token') === token;
    response.setHeader('Content-Type', 'application/json').end(JSON.stringify({ active, email }));
  });
  const port = await freePort();
  await once(server.listen(port, '127.0.0.1'), 'listening');
  scope.defer(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${port}/`;
}
