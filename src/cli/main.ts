// The entry point.
import { buildProgram } from './program.ts';

void buildProgram().parseAsync();
