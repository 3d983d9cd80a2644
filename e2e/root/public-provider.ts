// example.org as a mail program meets it: mail reaches its mailbox, and wksd serves the WKD on port 443.
import assert from 'node:assert/strict';
import path from 'node:path';
import { readKeys } from 'openpgp';
import { Provider } from '../../testkit/provider.ts';
import type { Scope } from '../../testkit/scope.ts';
import { fetchTls } from '../../testkit/web.ts';
import { simulateInternet } from './internet.ts';

export const HOST = 'openpgpkey.example.org';

/** The code in a confirmation request for a person. */
export const CODE_LINE = /^[a-z0-9]{32}$/im;

export async function startPublicProvider(scope: Scope, hasWebSide = false) {
  const { ca, https } = await simulateInternet(scope, HOST);
  const provider = await Provider.start(scope, { delivers: true });
  await provider.wksd.serve([], { ...https, WKSD_WEB_URL: hasWebSide ? `https://${HOST}` : '' });

  /** The keys that the WKD gives for an address. */
  async function served(address: string) {
    const hash = path.basename(provider.wksd.pathOf(address));
    const { status, body } = await fetchTls(443, ca, HOST, `example.org/hu/${hash}`);
    if (status === 404) return [];
    assert.equal(status, 200);
    const keys = await readKeys({ binaryKeys: body });
    return Promise.all(
      keys.map(async (key) => ({ fingerprint: key.getFingerprint().toUpperCase(), isRevoked: await key.isRevoked() })),
    );
  }

  /** Does something, and returns the source of the next mail to an address. */
  async function mailAfter(address: string, action: () => Promise<void>) {
    const index = provider.relay.to(address).length;
    await action();
    return provider.mailTo({ address }, index);
  }

  /** Presses "confirm" on the page that a request's text links to. */
  async function confirmAt(text: string) {
    const route = new RegExp(`^https://${HOST}(/confirm/\\w+)`, 'm').exec(text)![1];
    assert.equal((await fetchTls(443, ca, HOST, route, 'POST', 'action=confirm')).status, 200);
  }

  return { ca, provider, served, mailAfter, confirmAt };
}
