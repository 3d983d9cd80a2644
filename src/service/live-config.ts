// The configuration as it is on disk now, so that `domains add` takes effect in a running service. A file that has
// become invalid is reported, and the last good one stays in force.
import { messageOf } from '../base/failure.ts';
import { loadConfig } from '../config/load.ts';
import type { Config } from '../config/schema.ts';
import { stampOf } from '../files/access.ts';
import type { Log } from './log.ts';

export class LiveConfig {
  /** As of the last `refresh`. It is a new object whenever the file has changed. */
  config: Config;
  readonly #log: Log;
  #stamp: string;

  constructor(config: Config, log: Log) {
    this.config = config;
    this.#log = log;
    this.#stamp = stampOf(config.file);
  }

  refresh(): Config {
    const stamp = stampOf(this.config.file);
    if (stamp === this.#stamp) return this.config;
    this.#stamp = stamp;
    // Folders and connections stay as they were at the start.
    const { state_dir, cert_d, wkd_dir, imap, smtp, redis, http, monitor } = this.config;
    try {
      this.config = { ...loadConfig(this.config.file), state_dir, cert_d, wkd_dir, imap, smtp, redis, http, monitor };
      this.#log.info('configuration reloaded');
    } catch (error) {
      this.#log.error({ cause: messageOf(error) }, 'configuration not reloaded');
    }
    return this.config;
  }
}
