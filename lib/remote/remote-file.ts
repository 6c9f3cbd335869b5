import type { Readable } from 'node:stream';
import { invalidField, RangehaulError } from '../errors.js';
import { Scope } from '../signals.js';
import { type ByteRange, formatSize, GiB } from '../units.js';
import { clip, type RangeOptions, wholeNumber } from './arguments.js';
import { closedError } from './blocks/block-loader.js';
import { type BlockReader, READ_AHEAD_BYTES } from './blocks/block-reader.js';
import type { ByteSource } from './bytes/byte-source.js';
import { readableOf } from './readable.js';
import type { SparseCopy } from './sparse/sparse-copy.js';

const MAX_READ_BYTES = 2 * GiB;

interface ReadOptions {
  signal?: AbortSignal;
}

interface Parts {
  source: ByteSource;
  reader: BlockReader;
  sparse: SparseCopy | undefined;
  /** Infinity if it is not known. */
  cacheBytes: number;
  close(): Promise<void>;
}

/** One version of a file, open for reading at any position. Any number of reads may run at once. */
export class RemoteFile implements AsyncDisposable {
  /** In bytes. */
  readonly size: number;
  /** Present if the file was opened with `sparse`. */
  readonly sparse: SparseCopy | undefined;
  readonly #parts: Parts;
  readonly #lifetime = new Scope();
  #closing: Promise<void> | undefined;

  constructor(parts: Parts) {
    this.size = parts.reader.sizeBytes;
    this.sparse = parts.sparse;
    this.#parts = parts;
  }

  /** The Content-Type. Like the date, it is unknown before the first read if the file was opened with `size`. */
  get type(): string | undefined {
    return this.#parts.source.contentType;
  }

  get lastModified(): Date | undefined {
    const timeMs = Date.parse(this.#parts.source.version.lastModified ?? '');
    return Number.isNaN(timeMs) ? undefined : new Date(timeMs);
  }

  /** Gives fewer bytes only where the file ends. */
  async read(position: number, length: number, options: ReadOptions = {}): Promise<Buffer> {
    const end = Math.min(wholeNumber('position', position) + wholeNumber('length', length), Number.MAX_SAFE_INTEGER);
    const range = clip({ start: position, end }, this.size);
    assertFitsOneCall([range]);
    return this.#parts.reader.read(range, options.signal);
  }

  /** Gives a buffer for each half-open range, in the order given. Ranges that lie close together share a request. */
  async readRanges(ranges: readonly ByteRange[], options: ReadOptions = {}): Promise<Buffer[]> {
    if (!Array.isArray(ranges) || ranges.some((range) => range?.start === undefined || range.end === undefined)) {
      throw invalidField('ranges', 'Give an array of { start, end }.');
    }
    const clipped = ranges.map((range) => clip(range, this.size));
    assertFitsOneCall(clipped);
    const scope = new Scope(options.signal);
    try {
      return await Promise.all(clipped.map((range) => this.#parts.reader.read(range, scope.signal)));
    } catch (error) {
      scope.abort(error);
      throw error;
    } finally {
      scope.close();
    }
  }

  cursor(position = 0): RemoteCursor {
    return new RemoteCursor(this, wholeNumber('position', position));
  }

  /** A stream of the whole file or a range, with a position of its own. */
  stream(options: RangeOptions = {}): Readable {
    const { reader, cacheBytes } = this.#parts;
    const range = clip(options, this.size);
    // A range that the cache cannot hold would only flush it.
    const isScan = range.end - range.start > Math.max(cacheBytes, READ_AHEAD_BYTES);
    const open = (signal: AbortSignal): AsyncGenerator<Uint8Array> => {
      return isScan ? reader.scan(range, signal) : copies(reader.stream(range, signal));
    };
    return readableOf(open, this.#lifetime.signal, options.signal);
  }

  /** Fails the reads that still wait, saves the sparse copy and ends the connections. Safe to repeat. */
  close(): Promise<void> {
    this.#lifetime.abort(closedError());
    this.#closing ??= this.#parts.close();
    return this.#closing;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

/** A position in a file that moves on as it is read. */
export class RemoteCursor {
  readonly #file: RemoteFile;
  #position: number;
  #moves = 0;

  constructor(file: RemoteFile, position: number) {
    this.#file = file;
    this.#position = position;
  }

  get position(): number {
    return this.#position;
  }

  /** Gives the new position, which may lie past the end of the file. */
  seek(offset: number, from: 'start' | 'current' | 'end' = 'start'): number {
    const base = { start: 0, current: this.#position, end: this.#file.size }[from];
    if (typeof base !== 'number') throw invalidField('from', 'Give "start", "current" or "end".');
    this.#position = base + wholeNumber('offset', offset, -base || 0);
    this.#moves++;
    return this.#position;
  }

  /**
   * Gives fewer bytes only where the file ends. The position moves at once, so reads that overlap in time get
   * successive bytes. A read that fails puts it back, unless it has been moved since.
   */
  async read(length: number, options: ReadOptions = {}): Promise<Buffer> {
    const position = this.#position;
    this.#position += Math.max(0, Math.min(wholeNumber('length', length), this.#file.size - position));
    const move = ++this.#moves;
    try {
      return await this.#file.read(position, length, options);
    } catch (error) {
      if (move === this.#moves) this.#position = position;
      throw error;
    }
  }
}

async function* copies(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  for await (const chunk of chunks) yield Buffer.from(chunk);
}

function assertFitsOneCall(ranges: readonly ByteRange[]): void {
  const sizeBytes = ranges.reduce((sum, { start, end }) => sum + end - start, 0);
  if (sizeBytes <= MAX_READ_BYTES) return;
  const message = `One call reads at most ${formatSize(MAX_READ_BYTES)}, not ${formatSize(sizeBytes)}. Use a stream.`;
  throw new RangehaulError('limit_exceeded', message);
}
