// A program of its own, since a process cannot take root's rights back. It becomes the service's user and asks the
// kernel about files, so that groups and ACLs count. It reads no file's contents. Questions and answers are JSON.
import fs from 'node:fs';
import path from 'node:path';
import { codeOf } from '../base/failure.ts';
import { become } from './become.ts';
import { routeTo } from './route.ts';

export type Use = 'read' | 'list' | 'write' | 'run';

export interface Question {
  file: string;
  use: Use;
  binding?: { source: string; rest: string };
}

export interface Questions {
  user?: { uid: number; groups: string[] };
  questions: Question[];
}

/** `folder` is the one above the file that cannot be passed. */
export type Denial = { code: string; folder?: string } | null;

const { R_OK, W_OK, X_OK, O_RDONLY, O_NONBLOCK } = fs.constants;

const MODES = { read: R_OK, list: R_OK | X_OK, write: R_OK | W_OK | X_OK, run: X_OK };

function refusalOf(file: string, mode: number): string | undefined {
  try {
    fs.accessSync(file, mode);
    return undefined;
  } catch (error) {
    return String(codeOf(error));
  }
}

/** A bind mount goes past the folders above its source, and so does a descriptor that root has opened. */
function entranceOf({ file, binding }: Question): string {
  if (!binding) return file;
  if (refusalOf(binding.source, R_OK)) return path.join(binding.source, binding.rest);
  return path.join(`/proc/self/fd/${fs.openSync(binding.source, O_RDONLY | O_NONBLOCK)}`, binding.rest);
}

function answer({ file, use, binding }: Question, entrance: string): Denial {
  const code = refusalOf(entrance, MODES[use]);
  if (!code) return null;
  if (code !== 'EACCES' || binding) return { code };
  const unreached = routeTo(file).find((step) => refusalOf(path.dirname(step), X_OK));
  return { code, folder: unreached && path.dirname(unreached) };
}

const { user, questions } = JSON.parse(fs.readFileSync(0, 'utf8')) as Questions;
const prepared = questions.map((question) => [question, entranceOf(question)] as const);
if (user) become(user.uid, user.groups);
process.stdout.write(JSON.stringify(prepared.map(([question, entrance]) => answer(question, entrance))));
