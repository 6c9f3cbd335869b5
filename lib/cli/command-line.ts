// Reads a command line as far as is needed to find its command, which other tools' users leave out or put later.

import type { Command, Option } from 'commander';

/** No command's name looks like this, however it is mistyped. */
const ADDRESS = /^([a-z][a-z\d+.-]*:\/\/|doi:|10\.\d{4,}\/)/i;
const OWN_FLAGS = ['-h', '--help', '-V', '--version'];

export function optionNamed(options: readonly Option[], flag: string): Option | undefined {
  return options.find(({ short, long }) => flag === long || flag === short);
}

/** The positions of the words that are neither a flag nor a known flag's value, and the flags that are not known. */
export function scan(args: readonly string[], options: readonly Option[]): { operands: number[]; unknown: number[] } {
  const operands: number[] = [];
  const unknown: number[] = [];
  for (let at = 0, hasFlags = true; at < args.length; at++) {
    const word = args[at] as string;
    if (hasFlags && word === '--') hasFlags = false;
    else if (!hasFlags || !/^-./.test(word)) operands.push(at);
    else {
      const option = optionNamed(options, word.startsWith('--') ? word.replace(/=.*/s, '') : word.slice(0, 2));
      if (!option) unknown.push(at);
      else if (option.required && optionNamed([option], word)) at++;
    }
  }
  return { operands, unknown };
}

/** `rangehaul URL` means `get`, and flags may come before the command, as they do for `aws`. */
export function withCommandFirst(args: readonly string[], { commands }: Command): string[] {
  if (OWN_FLAGS.includes(args[0] ?? '')) return [...args];
  const options = commands.flatMap((command) => command.options);
  const { operands, unknown } = scan(args, options);
  // What follows an unknown flag may be its value.
  const at = operands.find((each) => {
    const word = args[each] as string;
    return !unknown.includes(each - 1) || ADDRESS.test(word) || commands.some((command) => command.name() === word);
  });
  if (at === undefined) return [...args];
  const word = args[at] as string;
  return ADDRESS.test(word) ? ['get', ...args] : [word, ...args.filter((_, each) => each !== at)];
}
