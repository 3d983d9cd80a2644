// Checks an installation from the configuration to the public URLs. It changes nothing, and reports everything at once.
import fs from 'node:fs';
import path from 'node:path';
import type { Address } from '../base/address.ts';
import { currentTime, isoDate } from '../base/time.ts';
import { judge } from '../cert/validity.ts';
import { isServed, submissionAddresses } from '../config/domains.ts';
import type { Config } from '../config/schema.ts';
import { Secrets } from '../directory/secrets.ts';
import { namesIn, readIfPresent, statOf } from '../files/access.ts';
import { withMailbox } from '../mail/imap.ts';
import { canSend } from '../mail/outbox.ts';
import { Mailer } from '../mail/smtp.ts';
import { Templates } from '../mail/templates.ts';
import { checkPrivateRedis, withBroker } from '../service/redis.ts';
import { submissionKeysFile } from '../state/submission-keys.ts';
import { domainFolder, keyFile } from '../wkd/tree.ts';
import { accountCheck } from '../wks/decide/accounts.ts';
import { checkup, ok, problem, warning, type Checkup, type Verdict } from './checkup.ts';
import { checkPublic } from './public-check.ts';

function checkOwnership({ state_dir, cert_d, wkd_dir }: Config): Verdict {
  const { uid, gid } = fs.statSync(state_dir);
  const entries = [cert_d, wkd_dir, ...[...namesIn(state_dir)].map((name) => path.join(state_dir, name))];
  for (const folder of [state_dir, cert_d, wkd_dir]) fs.accessSync(folder, fs.constants.W_OK);
  const isWritable = ({ uid: owner, gid: group, mode }: fs.Stats): boolean =>
    owner === uid || (group === gid && !!(mode & 0o020));
  const foreign =
    uid === 0 ? undefined : entries.find((each) => fs.statSync(each).isDirectory() && !isWritable(fs.statSync(each)));
  if (foreign) {
    return problem(`${foreign} is not writable for the owner of ${state_dir}`, `chown -R ${uid}:${gid} ${foreign}`);
  }
  return ok(`${state_dir} is writable`);
}

function checkSecrets(config: Config): Verdict {
  const { imap, smtp, redis, http, accounts } = config;
  const named = [
    imap.password_file,
    imap.token_file,
    smtp.password_file,
    smtp.token_file,
    redis.password_file,
    http.tls_key,
    accounts.token_file,
  ];
  const files = [
    submissionKeysFile(config),
    path.join(config.cert_d, 'trust-root'),
    ...named.flatMap((each) => each ?? []),
  ];
  const exposed = files.filter((file) => (statOf(file)?.mode ?? 0) & 0o006).join(' ');
  return exposed ? problem(`every user can get at ${exposed}`, `chmod 600 ${exposed}`) : ok('closed to other users');
}

function checkTree({ wkd_dir, domains }: Config): Verdict {
  for (const domain of domains.keys()) {
    if (!statOf(path.join(domainFolder(wkd_dir, domain), 'policy'))) {
      return problem(`${domain} has no policy file`, 'wksd rebuild');
    }
    for (let folder = domainFolder(wkd_dir, domain); folder !== path.dirname(folder); folder = path.dirname(folder)) {
      if (!(fs.statSync(folder).mode & 0o001)) {
        return warning(
          `a web server cannot pass through ${folder}`,
          `If one serves the tree itself: chmod o+x ${folder}`,
        );
      }
    }
  }
  return ok(`${wkd_dir} can be read by a web server`);
}

async function checkSubmissionKey(config: Config, address: Address): Promise<Verdict> {
  const secrets = new Secrets(config);
  await secrets.signerFor(address, currentTime());
  const certificate = await secrets.certificateFor(address, currentTime());
  const { expires, recipient } = judge(certificate, currentTime());
  if (!recipient) return problem('mail can no longer be encrypted to it', 'wksd submission-key rotate');
  if (!isServed(config, address)) {
    return warning('its domain is not served here', 'Publish "wksd submission-key export" there.');
  }
  if (!readIfPresent(keyFile(config.wkd_dir, address))?.includes(certificate.key.body)) {
    return problem('it is not in the tree', 'wksd rebuild');
  }
  const isNearEnd = expires - currentTime() < config.cleanup.remind_before;
  return isNearEnd
    ? warning(`it expires on ${isoDate(expires)}`, 'wksd submission-key rotate')
    : ok(certificate.key.fingerprint);
}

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

export interface DoctorOptions {
  /** Whether to fetch the public URLs. */
  public: boolean;
  origin?: string;
}

export function diagnose(config: Config, options: DoctorOptions): Promise<Checkup[]> {
  const [someAddress] = submissionAddresses(config);
  const domains = options.public ? [...config.domains] : [];
  return Promise.all([
    checkup('permissions', "Run wksd as the state folder's owner, or chown the folder.", () => checkOwnership(config)),
    checkup('secrets', 'Make them readable for the service, with mode 0600.', () => checkSecrets(config)),
    checkup('tree', 'wksd rebuild', () => checkTree(config)),
    ...submissionAddresses(config).map((address) =>
      checkup(`key of ${address}`, 'wksd submission-key rotate', () => checkSubmissionKey(config, address)),
    ),
    checkup('mail templates', 'Mend the file, or remove it to get the built-in text.', () => {
      new Templates(config).check();
      return ok('all can be read');
    }),
    checkup('accounts', 'Mend accounts.file or accounts.url; mail waits until then.', async () => {
      if (someAddress) await accountCheck(config)(someAddress);
      return ok(config.accounts.file ?? (config.accounts.url ? 'the look-up answers' : 'every address may publish'));
    }),
    checkup('IMAP', 'Check imap.url and the login. For a private CA, set imap.ca_file.', () => checkImap(config)),
    checkup('SMTP', 'Check smtp.url and the login. For a private CA, set smtp.ca_file.', () => checkSmtp(config)),
    checkup('Redis', 'Check redis.url, and that the server runs.', () => checkRedis(config)),
    ...domains.map(([domain, policy]) =>
      checkup(`WKD of ${domain}`, 'Check the web server.', () => checkPublic(config, domain, policy, options.origin)),
    ),
  ]);
}
