import { hash } from 'node:crypto';
import { deflateRawSync, inflateRawSync } from 'node:zlib';
import { type Backoff, withBackoff } from '../backoff.js';
import { type Clock, randomToken } from '../clock.js';
import { type Failure, hasCode, RangehaulError, toFailure } from '../errors.js';
import { HOUR, SECOND } from '../units.js';
import { assertReadable, FORMAT } from './format.js';
import type { Item, Key, Query, Table } from './ports.js';

/** In characters. At three bytes each, a chunk still fits in an item. */
const CHUNK_LENGTH = 100_000;
/** A longer value is deflated. A batch shrinks to a fifth, and the ledger is paid for by its size. */
const PACKED_FROM_LENGTH = 16_000;
const ON_CONFLICT: Backoff = {
  firstMs: 4,
  longestMs: 500,
  mayRetry: (error, attempt) => error instanceof Conflict && attempt < 50,
};
/** Together they wait for up to three seconds. DynamoDB counts its capacity by the second. */
const MAX_RETRIES = 4;
const FIRST_BACKOFF_MS = 200;
/** Well within a lease, and within the time that a step keeps for handing over. */
const RETRY_WITHIN_MS = 4 * SECOND;

/** A value as it was read, with what is needed to replace exactly that. */
export interface Row<T> {
  key: Key;
  revision: string;
  value: T;
}

/** A row that is damaged or, as after a rollback, has a newer format. */
export class UnreadableRow extends RangehaulError {
  readonly key: Key;

  constructor(key: Key, { code, message }: Failure) {
    super(code, message);
    this.key = key;
  }
}

/** Another writer changed the row first. */
class Conflict extends RangehaulError {}

/** Whether only those who ask for one job read this row. All jobs share the other rows, and can do without any of them. */
const isOfOneJob = ({ partition }: Key): boolean => /^(job|idempotent)#/.test(partition);

/**
 * Typed, versioned JSON over a Table. A job's own row that cannot be read rejects with `UnreadableRow`. A shared one
 * would stop every job, so it is reported and counts as absent.
 */
export class Rows {
  readonly #table: Table;
  readonly #clock: Clock;
  readonly #warn: (message: string) => void;
  /** By kind of row. A rollback can leave thousands, and some are read every second. */
  readonly #reportedAtMs = new Map<string, number>();

  constructor(table: Table, clock: Clock, warn: (message: string) => void = () => {}) {
    this.#table = table;
    this.#clock = clock;
    this.#warn = warn;
  }

  async get<T>(key: Key): Promise<Row<T> | undefined> {
    const item = await this.#retrying(() => this.#table.get(key));
    return item && this.#read<T>(item);
  }

  /** `rebuild` gives a value for a shared row that cannot be read. Without it the row is left out, so a page may be short. */
  async query<T>(query: Query, rebuild?: (key: Key) => T): Promise<Row<T>[]> {
    const items = await this.#retrying(() => this.#table.query(query));
    return items.flatMap((item) => this.#read(item, rebuild) ?? []);
  }

  /** Writes only if the row is still as it was read, or still absent. Gives the new row if it did. */
  async put<T>(key: Key, value: T, previous?: { revision?: string }): Promise<Row<T> | undefined> {
    const revision = randomToken(this.#clock, 10);
    const body = JSON.stringify({ format: FORMAT, value });
    const { partition, sort } = key;
    if (await this.#retrying(() => this.#table.put({ partition, sort, revision, body }, previous?.revision)))
      return { key, revision, value };
    if (previous?.revision !== undefined || isOfOneJob(key)) return undefined;
    // The row in the way may be one that counts as absent.
    const item = await this.#retrying(() => this.#table.get(key));
    return item && !this.#read(item) ? this.put(key, value, item) : undefined;
  }

  /** For work on one job among many: if a row of that job cannot be read, this reports it and gives nothing. */
  unlessUnreadable<T>(work: Promise<T>): Promise<T | undefined> {
    return work.catch((error: unknown) => (error instanceof UnreadableRow ? this.#skip(error) : Promise.reject(error)));
  }

  /**
   * Applies `change` to the latest value until the write goes through, and gives the value that then stands.
   * `change` returns nothing to leave the row alone. It may see its own earlier result, if a reply was lost.
   */
  update<T>(key: Key, change: (value: T | undefined) => T | undefined): Promise<T | undefined> {
    return withBackoff(this.#clock, ON_CONFLICT, async () => {
      const row = await this.get<T>(key);
      const value = change(row?.value);
      if (value === undefined) return row?.value;
      if (await this.put(key, value, row)) return value;
      throw new Conflict('unavailable', 'A row of the ledger is changing too fast to be written.');
    });
  }

  delete(key: Key): Promise<void> {
    return this.#retrying(() => this.#table.delete(key));
  }

  /** Creates a value of any size that will never change, and says whether the row now holds this value. */
  async createLarge(key: Key, value: unknown): Promise<boolean> {
    const text = JSON.stringify(value);
    const packed = text.length > PACKED_FROM_LENGTH && deflateRawSync(text, { level: 1 }).toString('base64');
    const inline: Large = packed ? { packed } : { whole: value };
    const head = packed && packed.length > CHUNK_LENGTH ? await this.#writeChunks(key, packed) : inline;
    if (await this.put(key, head)) return true;
    return JSON.stringify((await this.get(key))?.value) === JSON.stringify(head);
  }

  async getLarge<T>(key: Key): Promise<T | undefined> {
    const head = (await this.get<Large>(key))?.value;
    if (!head || 'whole' in head) return head?.whole as T | undefined;
    if ('packed' in head) return unpack(head.packed);
    const chunks = await this.query<string>({ partition: key.partition, prefix: `chunk#${head.chunks}#` });
    const text = chunks.map((chunk) => chunk.value).join('');
    return head.isPacked ? unpack(text) : (JSON.parse(text) as T);
  }

  #read<T>(item: Item, rebuild?: (key: Key) => T): Row<T> | undefined {
    const key = { partition: item.partition, sort: item.sort };
    try {
      return { key, revision: item.revision, value: decode<T>(item.body) };
    } catch (cause) {
      const error = new UnreadableRow(key, toFailure(cause));
      if (isOfOneJob(key)) throw error;
      return rebuild ? { key, revision: item.revision, value: rebuild(key) } : this.#skip(error);
    }
  }

  #skip({ key: { partition }, message }: UnreadableRow): undefined {
    const [kind = ''] = partition.split('#');
    if (this.#clock.now() - (this.#reportedAtMs.get(kind) ?? -Infinity) < HOUR) return;
    this.#reportedAtMs.set(kind, this.#clock.now());
    this.#warn(`Rows that cannot be read are skipped, such as one of ${partition}. ${message}`);
  }

  /** A step that meets an outage drops all that it has in flight, which is too much to pay for one throttled call. */
  #retrying<T>(call: () => Promise<T>): Promise<T> {
    const untilMs = this.#clock.now() + RETRY_WITHIN_MS;
    const mayRetry = (error: unknown, attempt: number): boolean =>
      hasCode(error, 'unavailable') && attempt <= MAX_RETRIES && this.#clock.now() <= untilMs;
    return withBackoff(this.#clock, { firstMs: FIRST_BACKOFF_MS, mayRetry }, call);
  }

  /** Chunks are named for their content, so that two writers of different values cannot mix them. */
  async #writeChunks({ partition }: Key, text: string): Promise<Large> {
    const name = shortHash(text);
    for (let index = 0; index * CHUNK_LENGTH < text.length; index++) {
      const chunk = text.slice(index * CHUNK_LENGTH, (index + 1) * CHUNK_LENGTH);
      await this.put({ partition, sort: `chunk#${name}#${sortable(index)}` }, chunk);
    }
    return { chunks: name, isPacked: true };
  }
}

/** The chunks of format 1 are plain JSON. */
type Large = { whole: unknown } | { packed: string } | { chunks: string; isPacked?: boolean };

function unpack<T>(packed: string): T {
  return JSON.parse(inflateRawSync(Buffer.from(packed, 'base64')).toString()) as T;
}

function decode<T>(body: string): T {
  const { format, value } = parseBody<T>(body);
  assertReadable(format, 'The ledger');
  return value;
}

function parseBody<T>(body: string): { format: number; value: T } {
  try {
    const parsed = JSON.parse(body);
    if (typeof parsed.format === 'number' && (parsed.format > FORMAT || 'value' in parsed)) return parsed;
  } catch {
    // The parser's own error would quote the row, which may hold a secret.
  }
  const remedy = 'On one machine, delete ledger.mdb in the state folder and run the command again.';
  throw new RangehaulError('internal', `A row of the ledger is damaged. ${remedy}`);
}

/** Numbers in sort keys are padded, so that they sort as numbers. */
export function sortable(number: number): string {
  return String(number).padStart(6, '0');
}

/** Lets any text, of any length, be part of a key. */
export function shortHash(text: string): string {
  return hash('sha256', text).slice(0, 32);
}
