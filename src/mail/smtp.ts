// Hands finished mail to the MTA, over pooled SMTP or through a sendmail command. `send` resolves only once the MTA has
// taken responsibility; it throws Undeliverable where trying again cannot help, and a TemporaryFailure otherwise.
import { createTransport, type Transporter } from 'nodemailer';
import { TemporaryFailure, messageOf } from '../base/failure.ts';
import type { Config } from '../config/schema.ts';
import { endpointOf } from './endpoint.ts';
import { Undeliverable, type Outbox, type Outgoing } from './outbox.ts';

/** EX_DATAERR, EX_NOUSER, EX_NOHOST and EX_NOPERM of sysexits.h, or an address that would pass for an option. */
const SENDMAIL_REFUSALS = /exited with code (65|67|68|77)$|Invalid envelope/;

/** Only a 5xx about this mail is final. One about the connection or the login is the operator's to mend. */
function isFinal(error: unknown): boolean {
  const { code, responseCode } = error as { code?: string; responseCode?: number };
  if (code === 'ESENDMAIL') return SENDMAIL_REFUSALS.test(messageOf(error));
  const isAboutMail = code === 'EENVELOPE' || code === 'EMESSAGE';
  return isAboutMail && responseCode !== 530 && (responseCode ?? 500) >= 500;
}

function smtpTransport(config: Config): Transporter {
  const { host, port, security, tls, login } = endpointOf(config, 'smtp');
  const timeout = config.smtp.timeout * 1000;
  type Provide = (error: Error | null, token?: string, expires?: number) => void;
  const provisionCallback = (_user: string, _renew: boolean, provide: Provide): void => {
    try {
      // Marked as expired already, so that each new connection reads the token anew.
      provide(null, login && 'token' in login ? login.token() : '', 1);
    } catch (error) {
      provide(new Error(messageOf(error)));
    }
  };
  const secret =
    login && 'password' in login ? { pass: login.password } : { type: 'OAuth2' as const, provisionCallback };
  return createTransport({
    host,
    port,
    tls,
    secure: security === 'implicit',
    requireTLS: security === 'starttls',
    ignoreTLS: security === 'none',
    ...(login && { auth: { user: login.user, ...secret } }),
    pool: true,
    maxConnections: config.smtp.connections,
    maxMessages: 1000,
    // The retry schedule does the retrying; the pool would hold on to the mail.
    maxRequeues: 1,
    connectionTimeout: timeout,
    greetingTimeout: timeout,
    socketTimeout: timeout,
  });
}

export class Mailer implements Outbox {
  readonly #transport: Transporter;
  /** nodemailer times SMTP out by itself, but would wait for a sendmail command for ever. */
  readonly #sendmailSeconds: number | undefined;

  constructor(config: Config) {
    const path = config.smtp.sendmail;
    this.#sendmailSeconds = path ? config.smtp.timeout : undefined;
    this.#transport = path ? createTransport({ sendmail: true, path, newline: 'unix' }) : smtpTransport(config);
  }

  async send({ from, to, raw }: Outgoing): Promise<void> {
    let timer: NodeJS.Timeout | undefined;
    try {
      await new Promise((resolve, reject) => {
        if (this.#sendmailSeconds) {
          timer = setTimeout(reject, this.#sendmailSeconds * 1000, new Error('sendmail hangs'));
        }
        this.#transport.sendMail({ envelope: { from, to: [to] }, raw }).then(resolve, reject);
      });
    } catch (error) {
      const Kind = isFinal(error) ? Undeliverable : TemporaryFailure;
      throw new Kind(`mail to ${to} was not taken: ${messageOf(error)}`);
    } finally {
      clearTimeout(timer);
    }
  }

  /** Connects and logs in, without sending. */
  async verify(): Promise<void> {
    await this.#transport.verify();
  }

  close(): void {
    this.#transport.close();
  }
}
