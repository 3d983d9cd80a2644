// Asks a web server whether an address is an account. Neither the URL nor the answer is ever quoted: the one may hold
// a secret, and the other a password's hash.
import * as z from 'zod';
import type { Address } from '../base/address.ts';
import { LoginRefused, SetupError, TemporaryFailure, messageOf } from '../base/failure.ts';
import { groupBy } from '../base/lists.ts';
import { parseJson } from '../base/text.ts';
import { filledIn } from '../config/placeholders.ts';
import type { Config } from '../config/schema.ts';
import { readSecret } from '../config/secrets.ts';
import { Logins } from '../mail/logins.ts';
import type { AccountSource, Existence } from './question.ts';

type Settings = Config['accounts'];

/** A longer body is neither empty nor an error. */
const LONGEST_READ = 4096;

interface Reply {
  status: number;
  start: string;
}

async function startOf({ body }: Response): Promise<string> {
  let start = Buffer.of();
  for await (const chunk of (body ?? []) as AsyncIterable<Uint8Array>) {
    start = Buffer.concat([start, chunk]);
    if (start.length > LONGEST_READ) break;
  }
  return start.toString();
}

async function get(url: string, headers: Record<string, string>, seconds: number): Promise<Reply> {
  try {
    const reply = await fetch(url, { headers, redirect: 'manual', signal: AbortSignal.timeout(seconds * 1000) });
    return { status: reply.status, start: await startOf(reply) };
  } catch (error) {
    const { cause, name } = error as Error;
    throw new TemporaryFailure(`the account look-up failed: ${cause ? messageOf(cause) : name}`);
  }
}

/** mailcow's form, which it also gives with a 404 for a route that it does not have. */
const typedError = z.object({ type: z.enum(['error', 'danger']) });
const anyError = z.union([typedError, z.object({ error: z.string().min(1) })]);

function refuseIf(report: z.ZodType, { status, start }: Reply): void {
  if (report.safeParse(parseJson(start)).success) {
    throw new TemporaryFailure(`the account look-up answered ${status} with an error report`);
  }
}

/** mailcow answers 200 with `{}` for what it does not know. It cuts an address short at some characters. */
function existenceIn(reply: Reply, address: Address): Existence {
  refuseIf(anyError, reply);
  if (!/^\s*(\{\s*\}|\[\s*\]|null|false)\s*$/.test(reply.start)) return 'account';
  return /[&/#]/.test(address) ? 'not-askable' : 'no-account';
}

const isEveryday = (address: Address): boolean => /^[\w.+-]+@/.test(address);

function existenceAfter(reply: Reply, address: Address): Existence {
  const { status } = reply;
  if (status >= 200 && status < 300) return existenceIn(reply, address);
  if (status === 404 || status === 410) {
    refuseIf(typedError, reply);
    return 'no-account';
  }
  // Mailu says this of an address that it holds to be invalid. Of an everyday one, it means that the URL is wrong.
  if (status === 400 && !isEveryday(address)) return 'not-askable';
  const Failure = status === 401 || status === 403 ? LoginRefused : TemporaryFailure;
  throw new Failure(`the account look-up answered ${status}`);
}

function headersWith(token: string, { token_header }: Settings): Record<string, string> {
  if (!/^[ -~]+$/.test(token)) throw new SetupError('accounts.token_file must begin with the token, in ASCII');
  return token_header ? { [token_header]: token } : { authorization: `Bearer ${token}` };
}

/** Servers ban a host that keeps sending a wrong token, so one that has not just worked is tried sparingly. */
class Server {
  readonly #logins = new Logins();
  #accepted: string | undefined;

  async ask(token: string, request: () => Promise<Existence>): Promise<Existence> {
    try {
      const existence = await (token === this.#accepted ? request() : this.#logins.attempt(token, request));
      this.#accepted = token;
      return existence;
    } catch (error) {
      if (error instanceof LoginRefused) this.#accepted = undefined;
      throw error;
    }
  }
}

function httpSource(url: string, settings: Settings, server: Server): AccountSource {
  return async (address) => {
    const request = async (headers: Record<string, string>): Promise<Existence> =>
      existenceAfter(await get(filledIn(url, address, encodeURIComponent), headers, settings.timeout), address);
    if (!settings.token_file) return request({});
    const token = readSecret('accounts.token_file', settings.token_file).trim();
    const headers = headersWith(token, settings);
    return server.ask(token, () => request(headers));
  };
}

export function httpSources(settings: Settings): AccountSource[] {
  return [...groupBy(settings.url ?? [], (url) => new URL(url).origin).values()].flatMap((urls) => {
    const server = new Server();
    return urls.map((url) => httpSource(url, settings, server));
  });
}
