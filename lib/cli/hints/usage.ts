// What is wrong with a command line that could not be parsed, and what to type instead.
import { existsSync } from 'node:fs';
import type { Command, CommanderError } from 'commander';
import { redactUrl } from '../../origin/url.js';
import { optionNamed, scan } from '../command-line.js';
import { COMMANDS, FLAGS, lookUp } from './other-tools.js';

const TOOLS = Object.keys(FLAGS);
/** Flags that users guess, for what has another name here. */
const GUESSES: Record<string, string> = {
  '--rename --template': "To name the stored files, use sync with --layout, such as --layout '{landed}/{name}'.",
  '--latest --most-recent':
    "Use sync with --newest, such as --match '{day:YYYYMMDD}.csv' --newest day, or --newest modified.",
  '--extract --unzip --untar':
    'Use sync with --unpack for the archives of a source, or rangehaul extract for one archive.',
};
const together = new Intl.ListFormat('en-GB');

/** One line for each problem. */
export function usageProblems({ code, message }: CommanderError, args: readonly string[], program: Command): string[] {
  // The help has been shown in place of an error.
  if (code === 'commander.help') return [];
  const [name = '', ...rest] = args;
  const command = program.commands.find((each) => each.name() === name);
  const problem = redacted(message);
  const plain = `${problem} (see ${command ? `rangehaul ${name} ` : ''}--help)`;
  if (code === 'commander.unknownCommand') {
    const hint = commandHint(name);
    return [hint ? `${problem.replace(/ \(Did you mean .*/, '')}. ${hint}` : plain];
  }
  if (code === 'commander.excessArguments' && ['get', 'sync', 'extract'].includes(name))
    return [
      `${problem} Quote an argument that has a space or a wildcard. For several URLs, list them in a file and use sync.`,
    ];
  if (code !== 'commander.unknownOption') return [plain];
  const [, first = ''] = /'(.*)'/s.exec(message) ?? [];
  const others = command ? scan(rest, command.options).unknown.map((at) => rest[at] as string) : [];
  const words = [first, ...others];
  const tools = likeliestTools(words);
  const [ofFirst = [], ...ofOthers] = words.map((word) => flagHints(word, tools, command, program));
  return [...new Set([...(ofFirst.length > 0 ? ofFirst : [plain]), ...ofOthers.flat()])];
}

/** Commander quotes what it does not understand, and that may be a signed URL or a flag with a token. */
function redacted(text: string): string {
  const withoutValue = (word: string): string => redactUrl(word).replace(/=.*|(?<=^-\w)(?![a-z-]*$).*/, '');
  return text
    .replace(/'(.*?)'/gs, (_, quoted: string) => `'${/^-\w, --/.test(quoted) ? quoted : withoutValue(quoted)}'`)
    .replace(/^error: /, '')
    .replace(/\s+/g, ' ')
    .trim();
}

function commandHint(word: string): string | undefined {
  const known = lookUp(COMMANDS, word.toLowerCase());
  if (known) return known;
  // A mistyped command may happen to be a file's name too, but it has no dot or slash.
  if (!/[./]/.test(word)) return undefined;
  if (existsSync(word)) return 'For a list of URLs, use: rangehaul sync LIST FOLDER. Otherwise the URL comes first.';
  return 'A URL needs its scheme, such as https://, and comes before the destination.';
}

/** A word may be one flag, a flag with its value, or several of curl's letters, as in -fsSL. */
function flagsIn(word: string): string[] {
  const whole = word.replace(/=.*/s, '');
  if (word.startsWith('--') || adviceOn(whole, TOOLS).length > 0) return [whole];
  const letters = [...word.slice(1)].map((letter) => `-${letter}`);
  if (letters.every((flag) => adviceOn(flag, ['curl']).length > 0 || /^-[oHuv]$/.test(flag))) return letters;
  return /^-[a-z][a-z-]{3,}$/.test(word) ? [`-${whole}`] : [word.slice(0, 2)];
}

/** One letter means different things to different tools. The rest of the line often shows which was meant. */
function likeliestTools(words: readonly string[]): string[] {
  const flags = [...new Set(words.flatMap(flagsIn))];
  const counts = TOOLS.map((tool) => flags.filter((flag) => adviceOn(flag, [tool]).length > 0).length);
  return TOOLS.filter((_, index) => counts[index] === Math.max(...counts));
}

function flagHints(word: string, tools: readonly string[], command: Command | undefined, program: Command): string[] {
  return flagsIn(word).flatMap((flag) => {
    if (command && optionNamed(command.options, flag)) return [];
    const guess = lookUp(GUESSES, flag);
    if (guess) return [`unknown option '${flag}'. ${guess}`];
    const owners = program.commands.filter(({ options }) => optionNamed(options, flag)).map((each) => each.name());
    const likely = adviceOn(flag, tools);
    const advice = [
      ...(owners.length > 0 ? [`It is an option of ${together.format(owners)}.`] : []),
      ...(likely.length > 0 ? likely : adviceOn(flag, TOOLS)),
    ];
    return advice.length > 0 ? [`unknown option '${flag}'. ${advice.join(' ')}`] : [];
  });
}

/** Tools that mean the same by the flag share a sentence. */
function adviceOn(flag: string, tools: readonly string[]): string[] {
  const toolsByAdvice = new Map<string, string[]>();
  for (const tool of tools) {
    const advice = lookUp(FLAGS[tool] ?? {}, flag);
    if (advice) toolsByAdvice.set(advice, [...(toolsByAdvice.get(advice) ?? []), tool]);
  }
  return [...toolsByAdvice].map(([advice, names]) => `From ${together.format(names)}: ${advice}.`);
}
