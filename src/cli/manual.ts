// The man page, in roff. All that it says of a command comes from that command's definition.
import type { Command, Option } from 'commander';
import { exampleOf, pathOf, withDescendants } from './define.ts';
import { EXIT_MEANINGS } from './exit.ts';

const escaped = (text: string): string => text.replaceAll('\\', '\\e').replaceAll('-', '\\-').replace(/^[.']/, '\\&$&');

const entry = (term: string, text: string): string[] => ['.TP', `\\fB${escaped(term)}\\fR`, escaped(text)];

const optionEntry = (option: Option): string[] =>
  entry(
    option.flags,
    option.description + (typeof option.defaultValue === 'string' ? ` (default: ${option.defaultValue})` : ''),
  );

const sentence = (summary: string): string => `${summary.charAt(0).toUpperCase()}${summary.slice(1)}.`;

const usageOf = (command: Command): string =>
  [...pathOf(command), command.usage().replace('[options]', '').trim()].join(' ').trim();

const section = (command: Command): string[] => [
  `.SS ${escaped(usageOf(command))}`,
  escaped(sentence(command.description())),
  ...command.options.filter(({ long }) => long !== '--json').flatMap(optionEntry),
  '.PP',
  'Example:',
  '.RS',
  '.nf',
  escaped(exampleOf(command)),
  '.fi',
  '.RE',
];

export function manPage(program: Command): string {
  const leaves = withDescendants(program).filter(({ commands }) => commands.length === 0);
  return [
    `.TH WKSD 1 "" "wksd ${program.version() ?? ''}"`,
    '.SH NAME',
    `wksd \\- ${escaped(program.description())}`,
    '.SH SYNOPSIS',
    '\\fBwksd\\fR [\\fB\\-\\-config\\fR \\fIfile\\fR] \\fIcommand\\fR [\\fIoptions\\fR] [\\fIarguments\\fR]',
    '.SH OPTIONS',
    ...program.options.flatMap(optionEntry),
    ...entry('--json', 'after any command: print the result as JSON'),
    ...entry('-h, --help', 'after any command: show how it is used'),
    '.SH COMMANDS',
    ...leaves.flatMap(section),
    '.SH EXIT STATUS',
    ...Object.entries(EXIT_MEANINGS).flatMap(([code, meaning]) => entry(code, meaning)),
    '.SH ENVIRONMENT',
    ...entry('WKSD_CONFIG', 'the configuration, if --config names none'),
    ...entry('WKSD_SECTION_NAME', 'overrides a setting, as WKSD_IMAP_URL does imap.url'),
    '.SH SEE ALSO',
    'The docs folder of the package has the whole manual.',
    '',
  ].join('\n');
}
