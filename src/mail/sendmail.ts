// Hands finished mail to a sendmail command.
import { createTransport } from 'nodemailer';
import { TemporaryFailure, messageOf } from '../base/failure.ts';
import { RecipientRefused, type Outgoing } from './outbox.ts';
import { kindOfExit } from './smtp-replies.ts';

export async function pipeToSendmail(path: string, seconds: number, { from, to, raw }: Outgoing): Promise<void> {
  if (to.startsWith('-')) throw new RecipientRefused('sendmail would take the address for an option');
  const transport = createTransport({ sendmail: true, path, newline: 'unix' });
  let timer: NodeJS.Timeout | undefined;
  try {
    await new Promise((resolve, reject) => {
      // nodemailer would wait for ever.
      timer = setTimeout(reject, seconds * 1000, new Error('sendmail hangs'));
      transport.sendMail({ envelope: { from, to: [to] }, raw }).then(resolve, reject);
    });
  } catch (error) {
    const code = /exited with code (\d+)$/.exec(messageOf(error))?.[1];
    throw new (code ? kindOfExit(Number(code)) : TemporaryFailure)(messageOf(error));
  } finally {
    clearTimeout(timer);
  }
}
