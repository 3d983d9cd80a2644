// An SMTP server on loopback that keeps what it gets, can be made to refuse, and can pass mail on by LMTP.
import { once } from 'node:events';
import fs from 'node:fs';
import { createTransport } from 'nodemailer';
import { SMTPServer } from 'smtp-server';
import { PASSWORD } from './dovecot.ts';
import { freePort, type Scope } from './scope.ts';
import type { Certificates } from './tls.ts';

export interface RelayOptions {
  lmtpPort?: number;
  /** With this, clients must use TLS and log in. */
  tls?: Certificates;
  isImplicit?: boolean;
}

export const submit = (port: number, from: string, to: string, raw: string, lmtp = false) =>
  createTransport({ host: '127.0.0.1', port, lmtp, ignoreTLS: true }).sendMail({ envelope: { from, to }, raw });

export class Relay {
  port = 0;
  readonly mails: { to: string; raw: string; at: number }[] = [];
  readonly logins: string[] = [];
  /** Returns the reply code with which to refuse a recipient, if any. */
  refuses: (to: string) => number | undefined = () => undefined;

  static async start(scope: Scope, { lmtpPort, tls, isImplicit = false }: RelayOptions = {}) {
    const relay = Object.assign(new Relay(), { port: await freePort() });
    const server = new SMTPServer({
      ...(tls
        ? { key: fs.readFileSync(tls.key), cert: fs.readFileSync(tls.cert), secure: isImplicit }
        : { disabledCommands: ['STARTTLS', 'AUTH'] }),
      authMethods: ['PLAIN', 'XOAUTH2'],
      disableReverseLookup: true,
      closeTimeout: 1,
      onAuth({ method, username, password, accessToken }, _session, done) {
        relay.logins.push(method);
        if ((password ?? accessToken) === PASSWORD) done(null, { user: username });
        else done(new Error('wrong login'));
      },
      onRcptTo({ address }, _session, done) {
        const responseCode = relay.refuses(address);
        done(responseCode ? Object.assign(new Error('refused for the test'), { responseCode }) : undefined);
      },
      onData(stream, { envelope }, done) {
        const to = envelope.rcptTo[0].address;
        const accept = async (chunks: Buffer[]) => {
          const raw = Buffer.concat(chunks).toString();
          if (lmtpPort) await submit(lmtpPort, envelope.mailFrom ? envelope.mailFrom.address : '', to, raw, true);
          relay.mails.push({ to, raw, at: performance.now() });
        };
        stream
          .toArray()
          .then(accept)
          .then(() => done(), done);
      },
    });
    server.on('error', () => undefined);
    await once(server.listen(relay.port, '127.0.0.1'), 'listening');
    scope.defer(() => new Promise<void>((resolve) => server.close(resolve)));
    return relay;
  }

  to(address: string) {
    return this.mails.filter(({ to }) => to === address).map(({ raw }) => raw);
  }
}
