// Checks the servers that wksd works with: IMAP, the MTA and Redis.
import fs from 'node:fs';
import path from 'node:path';
import type { Config } from '../config/schema.ts';
import { statOf } from '../files/access.ts';
import { withMailbox } from '../mail/imap.ts';
import { canSend } from '../mail/outbox.ts';
import { Mailer } from '../mail/smtp.ts';
import { checkPrivateRedis, withBroker } from '../service/redis.ts';
import { checkup, ok, problem, warning, type Checkup, type Verdict } from './checkup.ts';

function checkImap(config: Config): Verdict | Promise<Verdict> {
  if (!config.imap.url) return warning('imap.url is not set', 'Set it, unless an MTA pipes mail to "wksd receive".');
  return withMailbox(config, async (mailbox) => {
    await mailbox.open('inbox');
    return ok(`logged in; ${(await mailbox.uidsAbove(0)).length} mails in ${config.imap.inbox}`);
  });
}

async function checkSmtp(config: Config): Promise<Verdict> {
  if (!canSend(config)) return problem('wksd has no way to send mail', 'Set smtp.url or smtp.sendmail.');
  const { sendmail } = config.smtp;
  if (sendmail) {
    if (sendmail.includes('/')) fs.accessSync(sendmail, fs.constants.X_OK);
    else if (!process.env.PATH?.split(':').some((folder) => statOf(path.join(folder, sendmail)))) {
      throw new Error(`${sendmail} is not on the PATH`);
    }
    return ok(`mail goes to ${sendmail}`);
  }
  const mailer = new Mailer(config);
  await mailer.verify().finally(() => {
    mailer.close();
  });
  return ok('the server answers');
}

function checkRedis(config: Config): Verdict | Promise<Verdict> {
  if (!config.redis.url) {
    if (config.imap.url) checkPrivateRedis(config);
    return ok('serve runs its own');
  }
  return withBroker(config, async ({ redis }) => {
    const info = await redis.info();
    const [policy, version = ''] = ['maxmemory_policy', 'redis_version'].map(
      (name) => new RegExp(`^${name}:(.*?)\\r?$`, 'm').exec(info)?.[1],
    );
    if (parseFloat(version) < 6.2) {
      return problem(`Redis ${version} is older than BullMQ asks for`, 'Use Redis 6.2 or later.');
    }
    if (policy === 'noeviction') return ok(`Redis ${version}, noeviction`);
    return problem(
      `maxmemory-policy is ${policy ?? 'unknown'}, so Redis may drop jobs`,
      'Set "maxmemory-policy noeviction".',
    );
  });
}

export const checkServers = (config: Config): Promise<Checkup>[] => [
    checkup('IMAP', 'Check imap.url and the login. For a private CA, set imap.ca_file.', () => checkImap(config)),
    checkup('SMTP', 'Check smtp.url and the login. For a private CA, set smtp.ca_file.', () => checkSmtp(config)),
    checkup('Redis', 'Check redis.url, and that the server runs.', () => checkRedis(config)),
];
