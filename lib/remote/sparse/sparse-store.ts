import { type FileHandle, mkdir, open, rm, stat } from 'node:fs/promises';
import { dirname } from 'node:path';
import { diskError } from '../../disk-errors.js';
import { RangehaulError } from '../../errors.js';
import { differenceBetween } from '../../origin/placement.js';
import { type ByteRange, SECOND } from '../../units.js';
import type { BlockStore } from '../blocks/block-loader.js';
import type { SizedVersion } from '../bytes/byte-source.js';
import { readAt, writeAt } from '../bytes/file-io.js';
import { RangeSet } from './range-set.js';
import { loadMap, mapPathOf, type SparseMap, saveMap } from './sparse-map.js';

/** A crash loses at most what arrived in this time. */
const SAVE_DELAY_MS = SECOND;

type Original = Omit<SparseMap, 'ranges'>;

/** Blocks at their own offsets in a file on disk. The saved map never claims a byte that has not been synced. */
export class SparseStore implements BlockStore {
  readonly held = new RangeSet();
  readonly #path: string;
  readonly #file: FileHandle;
  readonly #original: Original;
  readonly #writes = new Set<Promise<void>>();
  #writeFault: unknown;
  #isDirty = false;
  #saving: Promise<void> = Promise.resolve();
  #timer: NodeJS.Timeout | undefined;

  private constructor(path: string, file: FileHandle, original: Original) {
    this.#path = path;
    this.#file = file;
    this.#original = original;
  }

  /** Goes on with the copy at the path if it is of this very version, and otherwise starts it afresh. */
  static async open(path: string, source: string, version: SizedVersion): Promise<SparseStore> {
    try {
      const kept = await keptRanges(path, { source, version });
      const file = kept ? await open(path, 'r+') : await create(path, { source, version });
      const store = new SparseStore(path, file, { source, version });
      for (const [start, end] of kept ?? []) store.held.add({ start, end });
      return store;
    } catch (error) {
      throw diskError(error, path);
    }
  }

  get(range: ByteRange): Promise<Uint8Array> | undefined {
    return this.held.gapsIn(range).length === 0 ? readAt(this.#file, range) : undefined;
  }

  set({ start, end }: ByteRange, bytes: Uint8Array): Promise<void> {
    const write = writeAt(this.#file, start, bytes)
      .then(
        () => {
          this.held.add({ start, end });
          this.#isDirty = true;
          // A save that fails is tried again by `flush`, which reports it.
          this.#timer ??= setTimeout(() => this.#save().catch(() => {}), SAVE_DELAY_MS);
        },
        (error: unknown) => {
          this.#writeFault = error;
        },
      )
      .then(() => void this.#writes.delete(write));
    this.#writes.add(write);
    return write;
  }

  forget(range: ByteRange): Promise<void> {
    this.held.delete(range);
    this.#isDirty = true;
    return this.flush();
  }

  /** Reports a write that has failed since the last call. Its block is simply not held. */
  assertWritten(): void {
    const fault = this.#writeFault;
    this.#writeFault = undefined;
    if (fault) throw diskError(fault, this.#path);
  }

  /** Resolves once all that has arrived would survive a crash. */
  async flush(): Promise<void> {
    await Promise.all(this.#writes);
    await this.#save();
    this.assertWritten();
  }

  close(): Promise<void> {
    return this.flush().finally(() => this.#file.close());
  }

  #save(): Promise<void> {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    const save = async (): Promise<void> => {
      if (!this.#isDirty) return;
      this.#isDirty = false;
      const ranges = this.held.list().map(({ start, end }): [number, number] => [start, end]);
      try {
        await this.#file.datasync();
        await saveMap(this.#path, { ...this.#original, ranges });
      } catch (error) {
        this.#isDirty = true;
        throw diskError(error, this.#path);
      }
    };
    this.#saving = this.#saving.then(save, save);
    return this.#saving;
  }
}

async function keptRanges(path: string, { source, version }: Original): Promise<SparseMap['ranges'] | undefined> {
  const map = await loadMap(path);
  const data = await stat(path).catch(() => undefined);
  if (!data) return undefined;
  const refuse = (problem: string): never => {
    throw new RangehaulError('exists', `${path} ${problem}. Remove it, or give the sparse copy another path.`);
  };
  if (map === 'absent')
    return data.isFile() && data.size === 0 ? undefined : refuse(`has no ${mapPathOf('')} beside it`);
  if (map === 'damaged') return undefined;
  if (map.source !== source) refuse('is a sparse copy of another URL');
  const isComparable = (map.version.etag && version.etag) || (map.version.lastModified && version.lastModified);
  const isSame = isComparable && !differenceBetween(map.version, version);
  return isSame && data.size === version.sizeBytes ? map.ranges : undefined;
}

/** The empty map comes first, so that an old one never describes the new file. */
async function create(path: string, original: Original): Promise<FileHandle> {
  await mkdir(dirname(path), { recursive: true });
  await saveMap(path, { ...original, ranges: [] });
  await rm(path, { force: true });
  const file = await open(path, 'wx+');
  try {
    await file.truncate(original.version.sizeBytes);
    return file;
  } catch (error) {
    await file.close();
    throw error;
  }
}
