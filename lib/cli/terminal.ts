import { type ErrorCode, RangehaulError, toFailure } from '../errors.js';
import { flagOf } from '../job/option-names.js';
import { grouped, printable } from '../text.js';

export const EXIT = { done: 0, failed: 1, badInput: 2, interrupted: 130 } as const;

/** What a command has of the process. */
export interface Terminal {
  /** Only to ask for a password. */
  stdin?: NodeJS.ReadableStream & { isTTY?: boolean };
  stdout: NodeJS.WritableStream & { isTTY?: boolean; columns?: number };
  stderr: Pick<NodeJS.WritableStream, 'write'> & { isTTY?: boolean; columns?: number; rows?: number };
  /** The process's own, which the AWS SDK reads too. --profile and --endpoint-url change it. */
  env: NodeJS.ProcessEnv;
  /** Aborts on Ctrl-C. */
  signal: AbortSignal;
}

const BAD_INPUT: readonly ErrorCode[] = [
  'invalid_request',
  'invalid_list',
  'limit_exceeded',
  'job_not_found',
  'job_conflict',
  'dataset_not_found',
  'dataset_declared',
  'no_bucket',
  'no_credentials',
];

/** An error that names one of these is about a request as a whole, or about a file in it, and not about a flag. */
const NO_FLAG = /^(request$|body$|files\.)/;

export function exitStatusFor(code: ErrorCode): number {
  return BAD_INPUT.includes(code) ? EXIT.badInput : EXIT.failed;
}

/** One line for people. Names and messages may come from any origin, so they cannot be left to steer the terminal. */
export function say({ stderr }: Pick<Terminal, 'stderr'>, line: string): void {
  stderr.write(`${stderr.isTTY ? '\r\x1b[K' : ''}${printable(line)}\n`);
}

export function warn(terminal: Terminal, message: string): void {
  say(terminal, `warning: ${message}`);
}

/** Reports the error in the command line's own words, and gives the exit status. */
export function complain(terminal: Terminal, error: unknown): number {
  const { code, message } = toFailure(error);
  const field = error instanceof RangehaulError && message.startsWith(`${error.field}: `) ? error.field : undefined;
  const flag = field && !NO_FLAG.test(field) && flagOf(field.replace(/\..*/s, ''));
  say(terminal, `rangehaul: ${flag ? flag + message.slice(field.length) : message}`);
  if (code === 'internal' && terminal.env.RANGEHAUL_DEBUG) terminal.stderr.write(`${(error as Error).stack}\n`);
  return exitStatusFor(code);
}

/** Writes to standard output no faster than it is read. If that breaks, this waits until main.ts has ended the process. */
export async function print({ stdout }: Terminal, text: string | Uint8Array): Promise<void> {
  if (!stdout.write(text)) await new Promise((resolve) => stdout.once('drain', resolve));
}

export function printJson(terminal: Terminal, value: unknown): Promise<void> {
  return print(terminal, `${JSON.stringify(value)}\n`);
}

export function counted(count: number, noun: string): string {
  return `${grouped(count)} ${noun}${count === 1 ? '' : 's'}`;
}
