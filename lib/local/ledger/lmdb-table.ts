import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { RootDatabase } from 'lmdb';
import { RangehaulError, systemCode } from '../../errors.js';
import type { Item, Key, Query, Table } from '../../job/ports.js';
import { DAY } from '../../units.js';
import { findInstalled, requireInstalled } from '../installed.js';
import { lock } from '../lock.js';
import { guardedFromExit } from './exit-guard.js';
import { assertRoomToStart, isSound, makeRoom } from './lmdb-file.js';

/** Sorts before any character of a key, so that a partition's items lie together. */
const SEPARATOR = '\x01';
const PAST_ASCII = '\x7f';

const BUSY_WRITES = 200;
const BUSY_WITHIN_MS = 500;
const GATHER_MS = 8;

interface Commit {
  changes: (() => unknown)[];
  sizeBytes: number;
  results: Promise<unknown[]>;
}

/** LMDB allows a process one handle to a file. */
const handles = new Map<string, { database: RootDatabase<string, Buffer>; users: number }>();

let loaded: Pick<typeof import('lmdb'), 'open'> | undefined;

function lmdb(): NonNullable<typeof loaded> {
  // The build has a copy of the package's scripts that is quicker to load.
  loaded ??= requireInstalled<typeof import('lmdb')>(findInstalled('#lmdb') ?? 'lmdb');
  return loaded;
}

export function hasLmdb(): boolean {
  try {
    return Boolean(lmdb());
  } catch {
    return false;
  }
}

const encodeKey = (partition: string, sort: string): Buffer => Buffer.from(partition + SEPARATOR + sort);

function decode(partition: string, sort: string, stored: string): Item {
  const cut = stored.indexOf('\n');
  return { partition, sort, revision: stored.slice(0, cut), body: stored.slice(cut + 1) };
}

/** The ledger on one machine. It is safe across processes, and across `kill -9`. */
export class LmdbTable implements Table {
  readonly keepsEndedMs = 30 * DAY;
  readonly #folder: string;
  readonly #path: string;
  readonly #database: RootDatabase<string, Buffer>;
  #isClosed = false;
  #gathering: Commit | undefined;
  /** When the last writes were committed. */
  readonly #recentWrites: number[] = [];

  constructor(folder: string) {
    this.#folder = folder;
    this.#path = join(folder, 'ledger.mdb');
    const handle = handles.get(folder) ?? { database: this.#open(), users: 0 };
    handle.users++;
    handles.set(folder, handle);
    this.#database = handle.database;
  }

  async get({ partition, sort }: Key): Promise<Item | undefined> {
    const stored = this.#read((database) => database.get(encodeKey(partition, sort)));
    return stored === undefined ? undefined : decode(partition, sort, stored);
  }

  put({ partition, sort, revision, body }: Item, expectedRevision: string | undefined): Promise<boolean> {
    const key = encodeKey(partition, sort);
    return this.#write(() => {
      const stored = this.#database.get(key);
      const storedRevision = stored?.slice(0, stored.indexOf('\n'));
      if (storedRevision !== expectedRevision) return storedRevision === revision;
      this.#database.putSync(key, `${revision}\n${body}`);
      return true;
    }, body.length);
  }

  async query({ partition, prefix, after, descending, limit }: Query): Promise<Item[]> {
    const low = encodeKey(partition, after !== undefined && !descending ? `${after}\0` : prefix);
    const high = encodeKey(partition, after !== undefined && descending ? after : prefix + PAST_ASCII);
    const range = descending
      ? { start: high, end: low, reverse: true, exclusiveStart: true, inclusiveEnd: true }
      : { start: low, end: high };
    const sortFrom = Buffer.byteLength(partition) + SEPARATOR.length;
    return this.#read((database) => [
      ...database
        .getRange({ ...range, limit })
        .map(({ key, value }) => decode(partition, key.toString('utf8', sortFrom), value)),
    ]);
  }

  async delete({ partition, sort }: Key): Promise<void> {
    await this.#write(() => this.#database.removeSync(encodeKey(partition, sort)));
  }

  async drop(partition: string): Promise<void> {
    const range = { start: encodeKey(partition, ''), end: Buffer.from(`${partition}$`) };
    await this.#write(() => {
      for (const key of [...this.#database.getKeys(range)]) this.#database.removeSync(key);
    });
  }

  async close(): Promise<void> {
    const handle = handles.get(this.#folder);
    if (this.#isClosed || !handle) return;
    this.#isClosed = true;
    if (--handle.users > 0) return;
    handles.delete(this.#folder);
    const unlock = lockLedger(this.#path);
    await this.#database.close().finally(unlock);
  }

  #open(): RootDatabase<string, Buffer> {
    let unlock: (() => void) | undefined;
    try {
      // The ledger holds the credentials that jobs were given.
      mkdirSync(this.#folder, { recursive: true, mode: 0o700 });
      unlock = lockLedger(this.#path);
      if (!isSound(this.#path)) throw this.#damaged();
      assertRoomToStart(this.#path);
      const options = {
        encoding: 'string',
        keyEncoding: 'binary',
        overlappingSync: false,
        // Its own batch for each turn has a promise that nobody could catch.
        eventTurnBatching: false,
        permissionsMode: 0o600,
      } as const;
      return lmdb().open<string, Buffer>(this.#path, options);
    } catch (cause) {
      throw this.#failure('write_failed', cause);
    } finally {
      unlock?.();
    }
  }

  /** A read would otherwise see the snapshot that this turn of the event loop began with. */
  #latest(): RootDatabase<string, Buffer> {
    if (this.#isClosed) throw new RangehaulError('unavailable', 'The ledger has been closed.');
    this.#database.resetReadTxn();
    return this.#database;
  }

  #read<T>(read: (database: RootDatabase<string, Buffer>) => T): T {
    try {
      return read(this.#latest());
    } catch (cause) {
      throw this.#failure('unavailable', cause);
    }
  }

  async #write<T>(change: () => T, sizeBytes = 0): Promise<T> {
    this.#gathering ??= this.#commitSoon();
    this.#gathering.sizeBytes += sizeBytes;
    const { changes, results } = this.#gathering;
    const index = changes.push(change) - 1;
    return (await results)[index] as T;
  }

  /** Each commit costs two flushes and several hand-offs between threads, so busy writers wait a moment to share one. */
  #commitSoon(): Commit {
    const changes: Commit['changes'] = [];
    const commit = async (): Promise<unknown[]> => {
      await (this.#recentWrites.length === BUSY_WRITES && Date.now() - (this.#recentWrites[0] ?? 0) < BUSY_WITHIN_MS
        ? sleep(GATHER_MS)
        : undefined);
      const { sizeBytes } = this.#gathering as Commit;
      this.#gathering = undefined;
      for (const _ of changes) if (this.#recentWrites.push(Date.now()) > BUSY_WRITES) this.#recentWrites.shift();
      try {
        const { lastPageNumber, pageSize } = this.#latest().getStats() as Record<'lastPageNumber' | 'pageSize', number>;
        makeRoom(this.#path, (lastPageNumber + 1) * pageSize, sizeBytes);
        return await guardedFromExit(() => this.#database.transaction(() => changes.map((change) => change())));
      } catch (cause) {
        (cause as { commitError?: Promise<unknown> }).commitError?.catch(() => {});
        throw this.#failure('unavailable', cause);
      }
    };
    return { changes, sizeBytes: 0, results: commit() };
  }

  #failure(code: 'write_failed' | 'unavailable', cause: unknown): RangehaulError {
    if (cause instanceof RangehaulError) return cause;
    const reason = systemCode(cause) ?? (cause as Error).message;
    if (/MDB_(CORRUPTED|PAGE_NOTFOUND|INVALID|VERSION_MISMATCH|BAD_TXN)/.test(reason)) return this.#damaged();
    const [problem, remedy] = ['ENOSPC', 'EDQUOT', 'EFBIG'].includes(reason)
      ? ['has no room left', 'Free some space']
      : ['cannot be written', 'Check that it is writable and that its disk has room'];
    const message = `The state folder ${this.#folder} ${problem} (${reason}). ${remedy}, or set RANGEHAUL_STATE_DIR.`;
    return new RangehaulError(code, message, { cause });
  }

  #damaged(): RangehaulError {
    const remedy =
      'Delete that file and run the command again: stored files stay, and unfinished ones start from the beginning.';
    return new RangehaulError('write_failed', `The state folder's ledger, ${this.#path}, is damaged. ${remedy}`);
  }
}

/**
 * The last process to close an LMDB file destroys its mutexes. One that is opening the file just then takes them for
 * live ones, and can neither read nor write. So processes open and close it one at a time.
 */
function lockLedger(path: string): () => void {
  try {
    return lock(`${path}-turn`);
  } catch {
    // A disk that is full or read-only is for the ledger itself to report.
    return () => {};
  }
}
