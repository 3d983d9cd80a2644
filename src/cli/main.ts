#!/usr/bin/env node
// The entry point.
import { buildProgram } from './program.ts';

await buildProgram().parseAsync();
