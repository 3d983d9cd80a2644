// Answers WKD requests from the tree, by the advanced and the direct method. A path is built only from a served domain
// and a fixed pattern, so nothing else can be asked for. There is no index, and never a 401 (webkey-service §5).
import { hash } from 'node:crypto';
import fs from 'node:fs';
import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http';
import { parseDomain, type Domain } from '../base/address.ts';
import { ifPresent, statOf } from '../files/access.ts';
import { WELL_KNOWN } from './tree.ts';

export interface Site {
  root: string;
  isServed: (domain: Domain) => boolean;
  onError: (error: unknown) => void;
}

const ROUTE =
  /^\/\.well-known\/openpgpkey\/(?:([^/?]+)\/)??(hu\/[13-9a-km-uw-z]{32}|policy|submission-address)(?:\?|$)/;

const ANYONE = { 'Access-Control-Allow-Origin': '*' };
const METHODS = 'GET, HEAD, OPTIONS';

interface Reply {
  stats: fs.Stats;
  body: Buffer;
  etag: string;
  headers: Record<string, string | number>;
}

/** Replies kept for as long as a stat shows the same file. */
const CACHED_REPLIES = 4096;
const LARGEST_CACHED = 4096;

function domainIn(request: IncomingMessage, segment: string | undefined, site: Site): Domain | undefined {
  const name = segment ?? request.headers.host?.replace(/\.?(:\d+)?$/, '') ?? '';
  if (site.isServed(name as Domain)) return name as Domain;
  try {
    const domain = parseDomain(decodeURIComponent(name));
    return domain && site.isServed(domain) ? domain : undefined;
  } catch {
    return undefined;
  }
}

function replyWith(body: Buffer, stats: fs.Stats, isKey: boolean): Reply {
  const etag = `"${hash('sha256', body, 'base64url').slice(0, 27)}"`;
  const headers = {
    ...ANYONE,
    'Content-Type': isKey ? 'application/octet-stream' : 'text/plain; charset=utf-8',
    'Content-Length': body.length,
    // A cache must ask again each time, or it would hold a revocation back.
    'Cache-Control': 'no-cache',
    'X-Content-Type-Options': 'nosniff',
    ETag: etag,
  };
  return { stats, body, etag, headers };
}

const finish = (response: ServerResponse, status: number, headers: object = {}): void =>
  void response.writeHead(status, { ...ANYONE, ...headers, ...(status >= 400 && { 'Content-Length': 0 }) }).end();

export function wkdHandler(site: Site): RequestListener {
  const cache = new Map<string, Reply>();

  // Synchronous: a small file from the page cache takes less time than a trip to the thread pool.
  function load(file: string, isKey: boolean): Reply | undefined {
    const stats = statOf(file);
    if (!stats?.isFile()) return undefined;
    const known = cache.get(file);
    const isSame = known?.stats.ino === stats.ino && known.stats.ctimeMs === stats.ctimeMs;
    if (isSame && known.stats.size === stats.size) return known;
    const body = ifPresent(() => fs.readFileSync(file));
    const reply = body && replyWith(body, stats, isKey);
    if (cache.size >= CACHED_REPLIES) cache.clear();
    if (reply && stats.size <= LARGEST_CACHED) cache.set(file, reply);
    return reply;
  }

  function answer(request: IncomingMessage, response: ServerResponse): void {
    const [, segment, name] = ROUTE.exec(request.url ?? '') ?? [];
    const domain = name && domainIn(request, segment, site);
    const reply = domain && load(`${site.root}/${WELL_KNOWN}/${domain}/${name}`, name.startsWith('hu/'));
    const known = request.headers['if-none-match'];
    if (request.method === 'OPTIONS')
      finish(response, 204, { 'Access-Control-Allow-Methods': METHODS, Allow: METHODS });
    else if (request.method !== 'GET' && request.method !== 'HEAD') finish(response, 405, { Allow: METHODS });
    else if (!reply) finish(response, 404);
    else if (known === '*' || known?.includes(reply.etag)) finish(response, 304, { ETag: reply.etag });
    else response.writeHead(200, reply.headers).end(reply.body);
  }

  return (request, response) => {
    try {
      answer(request, response);
    } catch (error) {
      site.onError(error);
      finish(response, 500);
    }
  };
}
