// The files under .rangehaul/ in a destination. They are stored data: docs/datasets.md describes them.
import { RangehaulError } from '../errors.js';
import { OWN_FOLDER } from './destination.js';
import { assertReadable, FORMAT } from './format.js';
import type { JobFile } from './job.js';

export const REPORT_PATH = `${OWN_FOLDER}/report.jsonl`;
export const DAMAGED_PATH = `${OWN_FOLDER}/damaged.jsonl`;

const MAX_LINE_LENGTH = 2 ** 20;
const LINES_PER_CHUNK = 256;

export type ReportEntry = JobFile;

/** JSON Lines: a heading with the format, then one entry a line. */
export async function* encodeLines(
  heading: object,
  entries: AsyncIterable<object> | Iterable<object>,
): AsyncGenerator<Uint8Array> {
  let lines = [JSON.stringify({ format: FORMAT, ...heading })];
  for await (const entry of entries) {
    if (lines.length === LINES_PER_CHUNK) {
      yield Buffer.from(`${lines.join('\n')}\n`);
      lines = [];
    }
    lines.push(JSON.stringify(entry));
  }
  yield Buffer.from(`${lines.join('\n')}\n`);
}

export async function* decodeLines<T extends { path: string }>(
  chunks: AsyncIterable<Uint8Array>,
  location: string,
): AsyncGenerator<T> {
  let number = 0;
  let hasHeading = false;
  const damaged = (): RangehaulError =>
    new RangehaulError('invalid_list', `Line ${number} of ${location} is damaged. Sync again to write it anew.`);
  for await (const line of linesOf(chunks)) {
    number++;
    if (line.trim() === '') continue;
    const value = line.length <= MAX_LINE_LENGTH ? parseObject(line) : undefined;
    if (typeof (hasHeading ? value?.path : value?.format) !== (hasHeading ? 'string' : 'number')) throw damaged();
    if (hasHeading) yield value as T;
    else assertReadable(value?.format, location);
    hasHeading = true;
  }
  if (!hasHeading) throw damaged();
}

function parseObject(line: string): { path?: unknown; format?: unknown } | undefined {
  try {
    return JSON.parse(line) ?? undefined;
  } catch {
    return undefined;
  }
}

async function* linesOf(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<string> {
  const decoder = new TextDecoder();
  let rest = '';
  for await (const chunk of chunks) {
    const lines = (rest + decoder.decode(chunk, { stream: true })).split('\n');
    rest = lines.pop() as string;
    yield* lines;
    if (rest.length > MAX_LINE_LENGTH) break;
  }
  yield rest;
}
