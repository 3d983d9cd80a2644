// wksd receive: the three stages in a row, for an MTA's pipe.
import { randomUUID } from 'node:crypto';
import { isRefusalCode, messageOf } from '../../base/failure.ts';
import type { Config } from '../../config/schema.ts';
import { HEAD_SIZE, type Incoming } from '../../mail/incoming.ts';
import { Undeliverable, folderOutbox, streamOutbox, type Outbox } from '../../mail/outbox.ts';
import { Templates } from '../../mail/templates.ts';
import { readSubmissionKeys, unlockSecrets } from '../../state/submission-keys.ts';
import { accountCheck } from '../../wks/accounts.ts';
import { decide } from '../../wks/decide.ts';
import { open } from '../../wks/open.ts';
import { compose } from '../../wks/send.ts';
import { noteFailure, refundAnswer } from '../../wks/undelivered.ts';
import { storeOf } from '../call.ts';
import type { Call } from '../define.ts';
import { Exit } from '../exit.ts';

type ReceiveCall = Call<{ outbox?: string; send?: boolean }>;

/** Reads to the end even past the limit, since an MTA takes a closed pipe for a failure. */
async function readMail(limit: number): Promise<Incoming> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of process.stdin as AsyncIterable<Buffer>) {
    if (size <= limit) chunks.push(chunk);
    size += chunk.length;
  }
  const source = Buffer.concat(chunks);
  return { arrival: randomUUID(), size, source: size > limit ? source.subarray(0, HEAD_SIZE) : source };
}

async function outboxFor({ options, output }: ReceiveCall, config: Config, collected: string[]): Promise<Outbox> {
  if (options.send) return new (await import('../../mail/smtp.ts')).Mailer(config);
  if (options.outbox) return folderOutbox(options.outbox);
  if (!output.isJson) return streamOutbox(process.stdout);
  return { send: ({ raw }) => Promise.resolve(void collected.push(raw)) };
}

export async function receive(call: ReceiveCall): Promise<number> {
  const store = storeOf(call);
  const { config } = store;
  const mails: string[] = [];
  const outbox = await outboxFor(call, config, mails);
  const [secrets, templates] = [await unlockSecrets(readSubmissionKeys(config)), new Templates(config)];
  if (process.stdin.isTTY) call.output.warn('reading a mail from the terminal; end it with Ctrl-D');
  const incoming = await readMail(config.limits.mail_size);

  const opened = await open(incoming, { config, secrets, now: store.clock() });
  const { outcomes, answers } = await decide(opened, { store, hasAccount: accountCheck(config) });
  for (const { code, address, detail, fingerprint } of outcomes) {
    call.output.warn(
      [isRefusalCode(code) ? `refused (${code})` : code, address, detail ?? fingerprint].filter(Boolean).join(': '),
    );
  }
  let exit: number = Exit.ok;
  for (const answer of answers) {
    try {
      await outbox.send(await compose(answer, { secrets, templates, now: store.clock() }));
    } catch (error) {
      call.output.warn(messageOf(error));
      if (!(error instanceof Undeliverable)) exit = Exit.temporary;
      await store.transact((state) => {
        if (error instanceof Undeliverable) noteFailure(state, answer.to, incoming.arrival, error.message);
        else refundAnswer(state, answer.to, incoming.arrival);
      });
    }
  }
  outbox.close?.();
  call.output.result({ outcomes, mails }, []);
  return exit;
}
