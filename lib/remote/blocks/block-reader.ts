import { orAbort } from '../../signals.js';
import { type ByteRange, KiB, MiB } from '../../units.js';
import type { Block, BlockLoader } from './block-loader.js';
import { ReadAhead } from './read-ahead.js';
import { scan } from './scan.js';

/** For one file. Its streams and its sequential readers divide it between them. */
export const READ_AHEAD_BYTES = 32 * MiB;
/** A scan leaves the cache empty, so it can afford a whole request on each of the usual eight connections. */
const SCAN_AHEAD_BYTES = 64 * MiB;
const LEAST_SHARE_BYTES = 512 * KiB;
const FIRST_STREAM_WINDOW_BYTES = 2 * MiB;
/** How many interleaved sequences of reads are recognised. */
const MAX_TRAILS = 8;

/** Reads of which each began where the one before had ended. */
interface Trail extends ByteRange {
  reads: number;
  ahead?: ReadAhead;
}

/** Reads ranges of a file through its blocks, and reads ahead of whoever goes through it in order. */
export class BlockReader {
  readonly sizeBytes: number;
  readonly #loader: BlockLoader;
  /** Least recently used first. */
  readonly #trails: Trail[] = [];
  #streams = 0;

  constructor(loader: BlockLoader) {
    this.sizeBytes = loader.sizeBytes;
    this.#loader = loader;
  }

  /** The range must lie within the file. The bytes are the caller's own. */
  async read(range: ByteRange, signal?: AbortSignal): Promise<Buffer> {
    signal?.throwIfAborted();
    const result = Buffer.allocUnsafeSlow(range.end - range.start);
    const blocks = this.#loader.hold(range).reverse();
    try {
      if (blocks.length > 0) this.#follow(range);
      for (let block = blocks.at(-1); block; block = blocks.at(-1)) {
        const bytes = await orAbort(block.bytes, signal);
        result.set(within(range, block, bytes), Math.max(0, block.start - range.start));
        this.#loader.release(blocks.pop() as Block);
      }
      return result;
    } finally {
      for (const block of blocks) this.#loader.release(block);
    }
  }

  /** The range, a block at a time, reading ahead but never past it. The chunks are shared, and must not be changed. */
  async *stream(
    range: ByteRange,
    signal?: AbortSignal,
    firstWindowBytes: number = FIRST_STREAM_WINDOW_BYTES,
  ): AsyncGenerator<Uint8Array> {
    const ahead = new ReadAhead(this.#loader);
    this.#streams++;
    try {
      for (let { start } = range; start < range.end; ) {
        signal?.throwIfAborted();
        const [block] = this.#loader.hold({ start, end: start + 1 }) as [Block];
        try {
          ahead.advance(start, this.#window(firstWindowBytes + 2 * (start - range.start)), range.end);
          yield within(range, block, await orAbort(block.bytes, signal));
        } finally {
          this.#loader.release(block);
        }
        start = block.end;
      }
    } finally {
      this.#streams--;
      ahead.close();
    }
  }

  /** Like `stream`, for a range that nothing will want again. It copies nothing, and its chunks are the caller's own. */
  async *scan(range: ByteRange, signal?: AbortSignal): AsyncGenerator<Uint8Array> {
    this.#streams++;
    try {
      const windowAfter = (passedBytes: number): number =>
        this.#window(FIRST_STREAM_WINDOW_BYTES + 4 * passedBytes, SCAN_AHEAD_BYTES);
      yield* scan(this.#loader.source, range, windowAfter, signal);
    } finally {
      this.#streams--;
    }
  }

  #follow({ start, end }: ByteRange): void {
    const trails = this.#trails;
    const found = trails.findIndex((trail) => start >= trail.end && start < trail.end + this.#loader.blockBytes);
    const trail = (found >= 0 && trails.splice(found, 1)[0]) || { start, end, reads: 0 };
    trail.end = end;
    trails.push(trail);
    // Two reads in a row may be chance, or a length and then its record.
    if (++trail.reads > 2) {
      trail.ahead ??= new ReadAhead(this.#loader);
      trail.ahead.advance(end, this.#window(2 * (end - trail.start)), this.sizeBytes);
    }
    if (trails.length <= MAX_TRAILS) return;
    // Random reads push each other out first, and a sequence only when sequences have taken most of the places.
    const isCrowded = trails.filter(({ ahead }) => ahead).length > MAX_TRAILS / 2;
    const oldest = isCrowded ? 0 : trails.findIndex(({ ahead }) => !ahead);
    trails.splice(oldest, 1)[0]?.ahead?.close();
  }

  #window(wantedBytes: number, totalBytes: number = READ_AHEAD_BYTES): number {
    const readers = this.#streams + this.#trails.filter(({ ahead }) => ahead).length;
    return Math.min(wantedBytes, Math.max(LEAST_SHARE_BYTES, Math.floor(totalBytes / readers)));
  }
}

function within(range: ByteRange, block: Block, bytes: Uint8Array): Uint8Array {
  return bytes.subarray(Math.max(0, range.start - block.start), range.end - block.start);
}
