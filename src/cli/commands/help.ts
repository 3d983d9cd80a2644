// wksd completion and wksd man
import type { Command } from 'commander';
import { COMPLETION_SCRIPTS } from '../completion.ts';
import type { Call } from '../define.ts';
import { Exit } from '../exit.ts';
import { manPage } from '../manual.ts';

function print({ output }: Call, text: string): number {
  if (output.isJson) output.result({ text }, []);
  else output.raw(text);
  return Exit.ok;
}

export const completion = (program: Command, call: Call): number =>
  print(call, COMPLETION_SCRIPTS[call.args[0] as keyof typeof COMPLETION_SCRIPTS](program));

export const man = (program: Command, call: Call): number => print(call, manPage(program));
