import { grouped } from '../../text.js';
import { MAX_LINE_LENGTH } from '../limits.js';
import { lineError } from '../messages.js';
import type { List } from './list.js';

export interface Lines {
  /** The number of the first, from 1. */
  first: number;
  lines: string[];
}

export async function* linesOf(list: List): AsyncGenerator<Lines> {
  let first = 1;
  let rest = '';
  for await (const chunk of list.text) {
    const text = rest + chunk;
    // A closing CR may be the first half of a line end.
    const held = text.endsWith('\r\r') ? 2 : Number(text.endsWith('\r'));
    const lines = splitLines(text.slice(0, text.length - held));
    rest = lines.pop() + '\r'.repeat(held);
    if ((lines[0] ?? rest).length > MAX_LINE_LENGTH) {
      const problem = `A line may have ${grouped(MAX_LINE_LENGTH)} characters. Check that this is a list.`;
      throw lineError(list, first, problem, 'limit_exceeded');
    }
    if (lines.length > 0) yield { first, lines };
    first += lines.length;
  }
  // DOS tools end a file with Ctrl-Z.
  if (rest !== '' && rest !== '\x1a') yield { first, lines: [rest.replace(/\r+$/, '')] };
}

/** Windows programs that convert line ends twice leave CR CR LF. */
export function splitLines(text: string): string[] {
  return text.split(text.includes('\r') ? /\r{0,2}\n|\r/ : '\n');
}

export function isBlankOrComment(line: string): boolean {
  return /^\s*(#|$)/.test(line);
}

/** Gives what `parse` makes of each line that is not blank. */
export async function* parseLines<T>(
  list: List,
  parse: (text: string, line: number) => T | undefined,
): AsyncGenerator<T[]> {
  for await (const { first, lines } of linesOf(list)) {
    const parsed: T[] = [];
    lines.forEach((text, index) => {
      const item = text.trim() === '' ? undefined : parse(text, first + index);
      if (item !== undefined) parsed.push(item);
    });
    yield parsed;
  }
}
