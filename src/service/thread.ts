// What a worker thread runs: the two stages that have no state.
import { workerData } from 'piscina';
import { SetupError } from '../base/failure.ts';
import { currentTime } from '../base/time.ts';
import type { Config } from '../config/schema.ts';
import type { Outgoing } from '../mail/outbox.ts';
import { Templates } from '../mail/templates.ts';
import { unlockSecrets, type Secrets, type SubmissionKey } from '../state/submission-keys.ts';
import type { Answer, Opened } from '../wks/messages.ts';
import { open } from '../wks/open.ts';
import { compose } from '../wks/send.ts';

export interface ThreadData {
  config: Config;
  keys: SubmissionKey[];
}

/** `source` is in base64. */
export type Task = { arrival: string; size: number; source: string } | { answer: Answer };

/** An error loses its class between threads, so the one kind that is not a bug comes back as a result. */
export type TaskResult = { value: Opened | Outgoing } | { setupError: string };

const { config, keys } = workerData as ThreadData;
let unlocked: Promise<Secrets> | undefined;
let templates: Templates | undefined;

async function run(task: Task): Promise<TaskResult> {
  try {
    const now = currentTime();
    const secrets = await (unlocked ??= unlockSecrets(keys));
    if ('source' in task) {
      return { value: await open({ ...task, source: Buffer.from(task.source, 'base64') }, { config, secrets, now }) };
    }
    templates ??= new Templates(config);
    return { value: await compose(task.answer, { secrets, templates, now }) };
  } catch (error) {
    if (error instanceof SetupError) return { setupError: error.message };
    throw error;
  }
}

export default (tasks: Task[]): Promise<TaskResult[]> => Promise.all(tasks.map(run));
