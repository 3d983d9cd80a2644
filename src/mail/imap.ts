// One connection to the submission mailbox. imapflow reports many failures by returning false; here each is a
// TemporaryFailure, and so is a server that falls silent.
import { ImapFlow } from 'imapflow';
import { SetupError, TemporaryFailure, messageOf } from '../base/failure.ts';
import { chunksOf } from '../base/lists.ts';
import type { Config } from '../config/schema.ts';
import { endpointOf } from './endpoint.ts';
import { HEAD_SIZE, type Incoming } from './incoming.ts';

export type Folder = 'inbox' | 'processed' | 'rejected' | 'failed';

export interface Listed {
  uid: number;
  size: number;
  /** When the server received it. */
  received: number;
}

export type Fetched = Listed & Pick<Incoming, 'source' | 'tail'>;

/** Keeps a command line well under the 8 KiB that servers accept (RFC 7162 §4). */
const UIDS_PER_COMMAND = 500;

function explain(error: unknown): string {
  const { responseText } = error as { responseText?: string };
  return responseText ? `${messageOf(error)}: ${responseText}` : messageOf(error);
}

export function imapClient(config: Config): ImapFlow {
  const { host, port, security, tls, login } = endpointOf(config, 'imap');
  if (!login) throw new SetupError('imap: there is no user; put one in imap.url or imap.user');
  return new ImapFlow({
    host,
    port,
    tls,
    secure: security === 'implicit',
    ...(security !== 'implicit' && { doSTARTTLS: security === 'starttls' }),
    auth: { user: login.user, ...('token' in login ? { accessToken: login.token() } : { pass: login.password }) },
    logger: false,
    // Ciphertext does not compress.
    disableCompression: true,
    autoIdleDelay: 20,
  });
}

export class Mailbox {
  readonly #client: ImapFlow;
  readonly #config: Config;
  #lastError: Error | undefined;

  /** `onChange` is called when mail arrives and when the connection ends. */
  constructor(config: Config, onChange: () => void = () => undefined) {
    this.#config = config;
    this.#client = imapClient(config);
    this.#client.on('error', (error: Error) => (this.#lastError = error));
    this.#client.on('exists', onChange).on('close', onChange);
  }

  get isConnected(): boolean {
    return this.#client.usable;
  }

  async #run<Result>(what: string, command: Promise<Result | false | undefined>): Promise<Result> {
    let timer: NodeJS.Timeout | undefined;
    const silence = new Promise<never>((_, reject) => {
      let [received, quiet] = [-1, 0];
      timer = setInterval(() => {
        quiet = received === (received = this.#client.stats().received) ? quiet + 1 : 1;
        if (quiet < this.#config.imap.timeout) return;
        reject(new Error(`no answer for ${quiet} s`));
        this.#client.close();
      }, 1000);
    });
    try {
      const result = await Promise.race([command, silence]);
      if (result === false || result === undefined) throw this.#lastError ?? new Error('the server refused');
      return result;
    } catch (error) {
      throw new TemporaryFailure(`IMAP ${what} failed: ${explain(error)}`);
    } finally {
      clearInterval(timer);
    }
  }

  async connect(): Promise<void> {
    await this.#run(
      'login',
      this.#client.connect().then(() => true),
    );
  }

  /** Opens a folder, which is made if need be. Returns its UIDVALIDITY. */
  async open(folder: Folder): Promise<string> {
    const name = this.#config.imap[folder];
    const opened = await this.#withFolder(folder, () => this.#run(`select of ${name}`, this.#client.mailboxOpen(name)));
    if (opened.readOnly) throw new TemporaryFailure(`the IMAP folder ${name} is read-only`);
    return String(opened.uidValidity);
  }

  /** Servers word a missing folder in many ways, so any failure is answered by making it and trying once more. */
  async #withFolder<Result>(folder: Folder, command: () => Promise<Result>): Promise<Result> {
    try {
      return await command();
    } catch (error) {
      if (!this.isConnected || folder === 'inbox') throw error;
      const name = this.#config.imap[folder];
      await this.#run(`creation of ${name}`, this.#client.mailboxCreate(name)).catch(() => undefined);
      return command();
    }
  }

  /** Gives the server the chance to announce new mail, and shows that it is alive. */
  async poll(): Promise<void> {
    await this.#run(
      'NOOP',
      this.#client.noop().then(() => this.#client.usable),
    );
  }

  async uidsAbove(uid: number): Promise<number[]> {
    const found = await this.#run('search', this.#client.search({ uid: `${uid + 1}:*` }, { uid: true }));
    // "n:*" always includes the last mail, even if its UID is below n.
    return found.filter((each) => each > uid);
  }

  uidsReceivedBefore(time: number): Promise<number[]> {
    return this.#run('search', this.#client.search({ before: new Date(time * 1000) }, { uid: true }));
  }

  /** Those of `uids` that are still there. */
  async list(uids: readonly number[]): Promise<Listed[]> {
    const listed: Listed[] = [];
    for (const chunk of chunksOf(uids, UIDS_PER_COMMAND)) {
      const mails = await this.#run(
        'fetch',
        this.#client.fetchAll(chunk, { size: true, internalDate: true }, { uid: true }),
      );
      // The server may slip in news of other mails' flags.
      for (const { uid, size, internalDate } of mails.filter((mail) => chunk.includes(mail.uid))) {
        if (size !== undefined) {
          listed.push({ uid, size, received: Math.floor(new Date(internalDate ?? 0).getTime() / 1000) });
        }
      }
    }
    return listed;
  }

  /** Of a mail over the size limit, only the beginning and the end are fetched. */
  async fetch(mails: readonly Listed[]): Promise<Fetched[]> {
    const sources = new Map<number, Buffer>();
    const limit = this.#config.limits.mail_size;
    for (const isWhole of [true, false]) {
      const uids = mails.filter(({ size }) => size <= limit === isWhole).map(({ uid }) => uid);
      const query = { source: isWhole || { start: 0, maxLength: HEAD_SIZE } };
      for (const chunk of chunksOf(uids, UIDS_PER_COMMAND)) {
        const fetched = await this.#run('fetch', this.#client.fetchAll(chunk, query, { uid: true }));
        for (const { uid, source } of fetched) if (source) sources.set(uid, source);
      }
    }
    const tails = new Map<number, Buffer | undefined>();
    for (const { uid, size } of mails.filter(({ size }) => size > Math.max(limit, HEAD_SIZE))) {
      const query = { source: { start: Math.max(HEAD_SIZE, size - HEAD_SIZE), maxLength: HEAD_SIZE } };
      tails.set(uid, (await this.#run('fetch', this.#client.fetchAll([uid], query, { uid: true })))[0]?.source);
    }
    return mails.flatMap((mail) => {
      const source = sources.get(mail.uid) ?? (mail.size === 0 ? Buffer.of() : undefined);
      return source ? [{ ...mail, source, tail: tails.get(mail.uid) }] : [];
    });
  }

  /** Without MOVE, imapflow copies first and deletes only what was copied. */
  async move(uids: readonly number[], folder: Folder): Promise<void> {
    const name = this.#config.imap[folder];
    for (const chunk of chunksOf(uids, UIDS_PER_COMMAND)) {
      await this.#withFolder(folder, () =>
        this.#run(`move to ${name}`, this.#client.messageMove(chunk, name, { uid: true })),
      );
    }
  }

  async delete(uids: readonly number[]): Promise<void> {
    for (const chunk of chunksOf(uids, UIDS_PER_COMMAND)) {
      await this.#run('deletion', this.#client.messageDelete(chunk, { uid: true }));
    }
  }

  close(): void {
    this.#client.close();
  }
}

export async function withMailbox<Result>(
  config: Config,
  work: (mailbox: Mailbox) => Promise<Result>,
): Promise<Result> {
  const mailbox = new Mailbox(config);
  try {
    await mailbox.connect();
    return await work(mailbox);
  } finally {
    mailbox.close();
  }
}
