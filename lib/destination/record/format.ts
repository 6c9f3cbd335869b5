import { OWN_FOLDER } from '../../job/destination.js';
import { assertReadable, FORMAT } from '../../job/format.js';
import type { JobFile } from '../../job/job.js';
import type { ArchiveFacts, Copy, Lineage } from '../../job/records.js';
import { MANIFESTS_FOLDER } from '../versions/names.js';

export const RECORD_PATH = `${OWN_FOLDER}/report.jsonl`;
export const DAMAGED_PATH = `${OWN_FOLDER}/damaged.jsonl`;
export const RELEASES_FOLDER = `${OWN_FOLDER}/releases/`;
export const STATUS_FOLDER = `${OWN_FOLDER}/status/`;
export const MARKER_PREFIX = `${OWN_FOLDER}/unfinished-`;
export const CONTENT_TYPE = 'application/x-ndjson';

/** A file on a disk that is still under its temporary name. */
export const DRAFT = /(^|\/)\.rangehaul-[\w-]{10}-(?<id>\w+)\.part$/;

const OWN_PREFIXES = [RELEASES_FOLDER, MANIFESTS_FOLDER, STATUS_FOLDER, MARKER_PREFIX];

/** Whether a path in a mirror is rangehaul's own bookkeeping, and not data. */
export function isOwnFile(path: string): boolean {
  const hasOwnPrefix = OWN_PREFIXES.some((prefix) => path.startsWith(prefix));
  return path === RECORD_PATH || path === DAMAGED_PATH || hasOwnPrefix || DRAFT.test(path);
}

const MAX_LINE_LENGTH = 2 ** 20;

/** One file of the record. It has a copy at the destination if it has `verified`, whatever its state. */
export interface Entry extends JobFile, Lineage, Omit<Copy, 'size' | 'checksum' | 'verified'> {
  /** The sources that list it, or that last did. None in format 1, and for a source with no address or label. */
  sources?: string[];
  /** By source: which variant of its address has listed the file. */
  variants?: Record<string, string>;
  /** Stands for its URL without tokens, if that differs from `id`. */
  bareId?: string;
  /** The path that it wanted, if it has another. */
  name?: string;
  /** The source's path for it, if `decompress` has taken an extension off that. */
  listedPath?: string;
  /** Its source no longer lists it. */
  gone?: boolean;
  /** Only a `locked` job has found it gone, so its source may well list it. */
  lockedOut?: boolean;
  /** It went in a run that the limits on deleting stopped or would have, and still counts towards the source's size. */
  held?: boolean;
  /** A checksum that its source has listed, and that a download of this very version has failed. */
  expected?: string;
  /** A change that no release has named yet. */
  unreleased?: 'added' | 'updated' | 'gone';
  /** Its sources have these bytes at different URLs, so that none of them may put others in their place. */
  twinned?: boolean;
}

export interface RecordedSource {
  /** Its address or label. */
  name: string;
  /** The latest job that changed the record for it, and the turn of that job's listing. */
  job: string;
  turn?: number;
  /** A sync under a label has succeeded. */
  labelled?: boolean;
  /** Stands for the address that its latest job read under the label, if a sync from there has succeeded. */
  address?: string;
  /** Keys of the warnings that need no action, and that a run has said. */
  said?: string[];
  /** Only in a version's manifest: keys of the paths that were skipped with a warning. */
  skipped?: string[];
}

export interface Heading {
  /** By id. */
  sources?: Record<string, RecordedSource>;
  emptyArchives?: EmptyArchive[];
}

export interface EmptyArchive {
  /** Stands for its URL and its path at the source. */
  key: string;
  facts: ArchiveFacts;
}

/** Where the source has the file, or the archive that it came from. */
export function sourcePathOf({ sourcePath, listedPath, name, path }: Entry): string {
  return sourcePath ?? listedPath ?? name ?? path;
}

export function copyIn(entry: Entry | undefined): Copy | undefined {
  if (entry?.verified === undefined || entry.size === undefined) return undefined;
  const { size, checksum, verified, sent, encoding, id, etag, lastModified, stamp, job, foreign, unproven } = entry;
  return {
    size,
    // A record may have the source's checksum for a file that was skipped unseen, where it proves nothing.
    checksum: foreign && verified === 'none' ? undefined : (checksum as Copy['checksum']),
    verified,
    sent,
    encoding,
    id,
    etag,
    lastModified,
    stamp,
    job,
    foreign,
    unproven,
  };
}

/** JSON Lines: a heading with the format, then one entry a line. The last line says so, which shows a file cut short. */
export async function* encodeLines(
  heading: object,
  pages: AsyncIterable<readonly object[]> | Iterable<readonly object[]>,
): AsyncGenerator<Uint8Array> {
  let held: object = { format: FORMAT, ...heading };
  for await (const page of pages) {
    const values = [held, ...page];
    held = values.pop() as object;
    const lines = values.map((value) => JSON.stringify('last' in value ? { ...value, last: undefined } : value));
    if (lines.length > 0) yield Buffer.from(`${lines.join('\n')}\n`);
  }
  yield Buffer.from(`${JSON.stringify({ ...held, last: true })}\n`);
}

interface LineReader {
  onHeading?(heading: Heading): void;
  onEntry(entry: Entry, line: string): void;
}

/** Reads every line that can be read, and says what is wrong with the first that cannot. A newer format is refused. */
export async function decodeLines(
  chunks: AsyncIterable<Uint8Array>,
  location: string,
  reader: LineReader,
): Promise<{ damage: string | undefined }> {
  let damagedLine: number | undefined;
  let number = 0;
  let isFirst = true;
  let lacksLast = false;
  for await (const lines of linesOf(chunks)) {
    for (const line of lines) {
      number++;
      if (line.trim() === '') continue;
      const value = parseObject(line);
      if (isFirst && typeof value?.format === 'number') {
        assertReadable(value.format, location);
        lacksLast = value.format > 1;
        if (isHeading(value)) reader.onHeading?.(value);
        else damagedLine ??= number;
      } else if (isEntry(value)) {
        if (isFirst) damagedLine ??= number;
        reader.onEntry(value, line);
      } else damagedLine ??= number;
      isFirst = false;
      if (value?.last === true) lacksLast = false;
    }
  }
  if (isFirst) damagedLine = 1;
  if (damagedLine !== undefined) return { damage: `Line ${damagedLine} of ${location} is damaged.` };
  return { damage: lacksLast ? `${location} is damaged: it has been cut short.` : undefined };
}

type Parsed = Record<string, unknown>;

/** Gives nothing if it is not JSON. */
export function parseObject(text: string): Parsed | undefined {
  try {
    return JSON.parse(text) ?? undefined;
  } catch {
    return undefined;
  }
}

function isHeading(value: Parsed): value is Parsed & Heading {
  const sources = value.sources ?? {};
  const empty = value.emptyArchives ?? [];
  if (!Array.isArray(empty) || !empty.every((archive) => isArchiveFacts(archive?.facts))) return false;
  return typeof sources === 'object' && Object.values(sources).every(isSource);
}

function isSource(source: Parsed | null): boolean {
  return typeof source?.job === 'string' && Array.isArray(source.said ?? []) && Array.isArray(source.skipped ?? []);
}

const TEXT_FIELDS = [
  'url',
  'id',
  'bareId',
  'name',
  'listedPath',
  'sourcePath',
  'memberName',
  'landed',
  'checksum',
  'expected',
  'etag',
  'lastModified',
  'stamp',
  'job',
] as const;

function isEntry(value: Parsed | undefined): value is Parsed & Entry {
  return (
    typeof value?.path === 'string' &&
    typeof (value.size ?? 0) === 'number' &&
    Array.isArray(value.sources ?? []) &&
    (value.sent === undefined || isSent(value.sent as Parsed | null)) &&
    (value.archive === undefined || isArchiveFacts(value.archive as Parsed | null)) &&
    TEXT_FIELDS.every((field) => typeof (value[field] ?? '') === 'string')
  );
}

function isArchiveFacts(facts: Parsed | null): boolean {
  const texts = [facts?.etag, facts?.lastModified, facts?.checksum];
  return typeof facts?.members === 'number' && texts.every((text) => typeof (text ?? '') === 'string');
}

function isSent(sent: Parsed | null): boolean {
  return sent instanceof Object && typeof (sent.size ?? 0) === 'number' && typeof (sent.checksum ?? '') === 'string';
}

/** A line that is too long is cut short, and so is damaged. */
async function* linesOf(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<string[]> {
  const decoder = new TextDecoder();
  let rest = '';
  for await (const chunk of chunks) {
    const lines = (rest + decoder.decode(chunk, { stream: true })).split('\n');
    rest = (lines.pop() as string).slice(0, MAX_LINE_LENGTH);
    yield lines;
  }
  yield [rest];
}
