// docs/options.md, from the command's flags and the request's schema.
import type { Command, Option } from 'commander';
import { FLAG_TABLE } from '../lib/cli/flag-table.js';
import { HEADINGS } from '../lib/cli/help.js';
import { createProgram } from '../lib/cli/program.js';
import type { Terminal } from '../lib/cli/terminal.js';
import { fieldOf } from '../lib/job/option-names.js';

const INTRODUCTION = `# Options

<!-- Written by: npm run docs -->

The command takes the **flag**. The [library](library.md), the [HTTP API](api.md) and [rangehaul.yaml](datasets.md) take
the **field**. Unless brackets name the commands, an option goes with \`get\`, \`sync\` and \`extract\` alike.
\`rangehaul COMMAND --help\` shows which ones any other command takes.

- Where a flag takes no value, the field is \`true\`. A flag marked … can be repeated, and its field is a list, except
  that \`headers\`, \`tags\` and \`columns\` are objects.
- A size is bytes, or has a unit: \`MB\` is 10⁶, and \`MiB\` or \`M\` is 2²⁰. A time is seconds, or such as \`10m\` or \`2d\`.
- rangehaul.yaml has no \`dryRun\` or \`rollback\`, takes one value for a list of one, and has a few fields of its own. Its
  \`to\` defaults to \`{dataset}/\`, and its \`label\` to the dataset's name.
`;

type Row = [flag: string, field: string, meaning: string, byDefault: string];

const ARGUMENTS: Row[] = [
  ['`get URL`', '`url`', 'one file', ''],
  ['`sync SOURCE`', '`source`', 'a folder, list or dataset', ''],
  ['', '`files`', 'a list of `{ url, path?, size?, checksum?, headers?, mirrors?, pieces?, columns? }`', ''],
  ['`extract ARCHIVE`', '`archive`', "an archive's members", ''],
  ['`rollback TO [VERSION]`', '`rollback`', 'a version, or `true` for the previous one', ''],
  ['`TO`', '`to`', '`s3://bucket/key` or a path', 'the current folder'],
];

const COPYING = ['get', 'sync', 'extract'];

const heading = (title: string): Row => [`**${title.replace(/:$/, '')}**`, '', '', ''];

/** Names the commands that take the flag, unless all that copy do. */
function scopeOf(long: string | undefined, commands: readonly Command[]): string {
  const takers = commands
    .filter(({ options }) => options.some((each) => each.long === long))
    .map((each) => each.name());
  const copying = takers.filter((name) => COPYING.includes(name));
  return copying.length === COPYING.length ? '' : ` [${(copying.length > 0 ? copying : takers).join(', ')}]`;
}

function rowOf({ flags, long = '', description, argChoices, defaultValue }: Option, commands: readonly Command[]): Row {
  const [, text = '', byDefault = defaultValue ?? '', repeats] =
    /^(.*?)(?: \(default: (.*)\))?(; repeatable)?$/.exec(description) ?? [];
  const meaning = text.replace(/(?<=[ (])'(.+?)'/g, '`$1`') + (argChoices ? ` (${argChoices.join(', ')})` : '');
  const field = long === '--output' ? 'to' : fieldOf(long);
  return [
    `\`${flags}\`${repeats ? '…' : ''}`,
    field ? `\`${field}\`` : '',
    meaning + scopeOf(long, commands),
    byDefault,
  ];
}

export function optionsPage(): string {
  const { commands } = createProgram({} as Terminal, () => {});
  const options = new Map<string, Option>();
  for (const option of commands.flatMap((command) => command.options))
    if (!options.has(option.flags)) options.set(option.flags, option);
  const take = (usage: string): Row => {
    const row = rowOf(options.get(usage) as Option, commands);
    options.delete(usage);
    return row;
  };
  const shared = Object.entries(FLAG_TABLE).flatMap(([name, flags]) => [
    heading(HEADINGS[name as keyof typeof HEADINGS]),
    ...flags.map(([, usage]) => take(usage)),
  ]);
  const rows = [
    ...[['Flag', 'Field', 'Meaning', 'Default'], ['-', '-', '-', '-'], heading('Arguments'), ...ARGUMENTS],
    ...[...shared, heading('Other commands'), ...[...options.keys()].map(take)],
  ];
  const lines = rows.map((cells) => `|${cells.map((cell) => cell.replaceAll('|', '\\|')).join('|')}|\n`);
  return `${INTRODUCTION}\n${lines.join('')}`;
}
