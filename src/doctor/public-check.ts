// Fetches a domain's WKD as a client does, and compares it with the tree.
import path from 'node:path';
import { domainOf, type Domain } from '../base/address.ts';
import { codeOf, messageOf } from '../base/failure.ts';
import type { Config, Policy } from '../config/schema.ts';
import { readIfPresent } from '../files/access.ts';
import { WELL_KNOWN, advancedBase, domainFolder, keyQuery, wkdHash } from '../wkd/tree.ts';
import { ok, problem, warning, type Verdict } from './checkup.ts';

const TIMEOUT_MS = 10_000;

const get = (url: string): Promise<Response> => fetch(url, { signal: AbortSignal.timeout(TIMEOUT_MS) });

const causeIn = (error: unknown): unknown => (error instanceof Error && error.cause ? error.cause : error);

/** The direct method counts only if the subdomain has no address, not if it fails to answer (webkey-service §3.1). */
async function baseOf(domain: Domain): Promise<string> {
  const advanced = advancedBase(domain);
  const failure = await get(`${advanced}/policy`).then(
    () => undefined,
    (error: unknown) => codeOf(causeIn(error)),
  );
  return failure === 'ENOTFOUND' ? `https://${domain}/${WELL_KNOWN}` : advanced;
}

function remedyFor(error: unknown, domain: Domain): string {
  const code = String(codeOf(error));
  if (code === 'ENOTFOUND' || code === 'EAI_AGAIN') return `Add an address record for openpgpkey.${domain} to the DNS.`;
  if (/CERT|SSL|TLS|VERIFY/.test(code)) {
    return 'Serve a certificate for this name from a public CA, with its whole chain.';
  }
  return 'Let port 443 of this name reach wksd or its proxy; config/ has snippets for nginx and Caddy.';
}

/** `origin`, such as a proxy's own address, takes the place of the public host name. */
export async function checkPublic(config: Config, domain: Domain, policy: Policy, origin?: string): Promise<Verdict> {
  const base = origin ? `${origin.replace(/\/$/, '')}/${WELL_KNOWN}/${domain}` : await baseOf(domain);
  const address = policy.submission_address;
  const key = domainOf(address) === domain ? [keyQuery(address)] : [];
  let hasCors = true;
  for (const name of ['policy', 'submission-address', ...key]) {
    const url = `${base}/${name}`;
    const reply = await get(url).catch(causeIn);
    if (!(reply instanceof Response)) return problem(`${url}: ${messageOf(reply)}`, remedyFor(reply, domain));
    const [body, expected] = [
      Buffer.from(await reply.arrayBuffer()),
      readIfPresent(path.join(domainFolder(config.wkd_dir, domain), name.split('?')[0] ?? '')),
    ];
    if (!reply.ok) {
      return problem(`${url} answers ${reply.status}`, `Serve /${WELL_KNOWN}/ from wksd or its tree, with no login.`);
    }
    if (!origin && !reply.url.startsWith('https:')) {
      return problem(`${url} leads to plain HTTP`, 'Redirect to HTTPS only.');
    }
    if (!expected?.equals(body)) {
      return problem(`${url} differs from the tree`, `Serve ${config.wkd_dir}, and not an old copy or a cache.`);
    }
    hasCors &&= reply.headers.get('access-control-allow-origin') === '*';
  }
  const index = await get(`${base}/hu/`);
  if (index.ok && (await index.text()).includes(wkdHash(address))) {
    return warning(`${base}/hu/ lists every key`, 'Turn directory listings off.');
  }
  return hasCors ? ok(base) : warning(`${base} cannot be read by webmail`, 'Send "Access-Control-Allow-Origin: *".');
}
