import { RangehaulError } from '../../errors.js';
import { DEFAULT_CONNECTIONS } from '../../job/request.js';
import { type ByteRange, KiB, MiB } from '../../units.js';
import type { ByteSource } from '../bytes/byte-source.js';

const DEFAULT_BLOCK_BYTES = 64 * KiB;
export const MAX_REQUEST_BYTES = 8 * MiB;
/** Fetching this much that nobody asked for takes less time than another request. */
export const MAX_GAP_BYTES = 128 * KiB;

/** Where one file's blocks are kept, by their offset. A failure counts as a miss. */
export interface BlockStore {
  get(range: ByteRange): Uint8Array | undefined | Promise<Uint8Array | undefined>;
  set(range: ByteRange, bytes: Uint8Array): unknown;
}

interface LoaderOptions {
  store?: BlockStore;
  blockBytes?: number;
  connections?: number;
}

interface Request {
  /** Those that have not arrived, in order. */
  blocks: Block[];
  controller: AbortController;
}

export class Block implements ByteRange {
  readonly index: number;
  readonly start: number;
  readonly end: number;
  /** The whole block. It is shared, so it must not be changed. */
  readonly bytes: Promise<Uint8Array>;
  reject!: (reason: unknown) => void;
  holders = 0;
  isLoaded = false;
  request: Request | undefined;
  #resolve!: (bytes: Uint8Array) => void;

  constructor(index: number, blockBytes: number, fileBytes: number) {
    this.index = index;
    this.start = index * blockBytes;
    this.end = Math.min(fileBytes, this.start + blockBytes);
    this.bytes = new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.reject = reject;
    });
    // A block that was only read ahead may fail with nobody waiting.
    this.bytes.catch(() => {});
  }

  resolve(bytes: Uint8Array): void {
    this.isLoaded = true;
    this.#resolve(bytes);
  }
}

/**
 * Gets the blocks that are held, from the store or else the source. A block is fetched once for all its holders,
 * stays in memory while it has any, and is given up when it has none.
 */
export class BlockLoader {
  readonly sizeBytes: number;
  readonly blockBytes: number;
  readonly source: ByteSource;
  readonly #store: BlockStore | undefined;
  readonly #connections: number;
  readonly #blocks = new Map<number, Block>();
  /** Blocks that wait for a request, oldest first. */
  readonly #missed = new Set<Block>();
  readonly #requests = new Map<Request, Promise<void>>();
  #isDispatchDue = false;
  #isClosed = false;

  constructor(source: ByteSource, options: LoaderOptions = {}) {
    this.sizeBytes = source.version.sizeBytes;
    this.blockBytes = options.blockBytes ?? DEFAULT_BLOCK_BYTES;
    this.source = source;
    this.#store = options.store;
    this.#connections = options.connections ?? DEFAULT_CONNECTIONS;
  }

  /** The blocks that cover the range, in order. Release each of them once. */
  hold({ start, end }: ByteRange): Block[] {
    if (this.#isClosed) throw closedError();
    const held: Block[] = [];
    const unknown: Block[] = [];
    for (let index = Math.floor(start / this.blockBytes); start < end && index * this.blockBytes < end; index++) {
      let block = this.#blocks.get(index);
      if (!block) {
        block = this.#add(index);
        unknown.push(block);
      }
      block.holders++;
      held.push(block);
    }
    if (unknown.length > 0) void this.#lookUp(unknown);
    return held;
  }

  release(block: Block): void {
    if (--block.holders > 0) return;
    const { request } = block;
    if (!request) this.#drop(block);
    else if (request.blocks.every(({ holders }) => holders === 0)) this.#fail(request, closedError());
  }

  /** Makes later holders load the range again. */
  forget({ start, end }: ByteRange): void {
    for (const block of this.#blocks.values()) {
      if (block.isLoaded && block.start < end && block.end > start) this.#drop(block);
    }
  }

  /** Fails every read that still waits, and resolves once the source and the store are left alone. */
  async close(): Promise<void> {
    this.#isClosed = true;
    for (const request of this.#requests.keys()) this.#fail(request, closedError());
    for (const block of this.#blocks.values()) block.reject(closedError());
    this.#blocks.clear();
    this.#missed.clear();
    await Promise.all(this.#requests.values());
  }

  #add(index: number): Block {
    const block = new Block(index, this.blockBytes, this.sizeBytes);
    this.#blocks.set(index, block);
    return block;
  }

  #drop(block: Block): void {
    this.#missed.delete(block);
    if (this.#blocks.get(block.index) === block) this.#blocks.delete(block.index);
  }

  /** The misses are queued together, so that they merge however slowly the store answers. */
  async #lookUp(blocks: readonly Block[]): Promise<void> {
    const isStored = async (block: Block): Promise<boolean> => {
      const bytes = await this.#store?.get(block);
      if (bytes?.length !== block.end - block.start) return false;
      block.resolve(bytes);
      return true;
    };
    const hits = await Promise.all(blocks.map((block) => isStored(block).catch(() => false)));
    for (const block of blocks.filter((_, at) => !hits[at])) {
      if (this.#isClosed) block.reject(closedError());
      else if (block.holders > 0) this.#missed.add(block);
    }
    if (this.#missed.size === 0 || this.#isDispatchDue) return;
    this.#isDispatchDue = true;
    // Reads that start in the same turn of the event loop get to share requests.
    setImmediate(() => {
      this.#isDispatchDue = false;
      this.#dispatch();
    });
  }

  #dispatch(): void {
    for (const oldest of this.#missed) {
      if (this.#requests.size >= this.#connections) return;
      const request: Request = { blocks: this.#neighbourhood(oldest), controller: new AbortController() };
      for (const block of request.blocks) {
        block.request = request;
        this.#missed.delete(block);
      }
      const ended = this.#run(request).then(() => {
        this.#requests.delete(request);
        this.#dispatch();
      });
      this.#requests.set(request, ended);
    }
  }

  /** The run of blocks that one request should fetch: missed neighbours, and the small gaps between them. */
  #neighbourhood({ index: seed }: Block): Block[] {
    const mostBlocks = Math.floor(MAX_REQUEST_BYTES / this.blockBytes);
    const gapBlocks = Math.floor(MAX_GAP_BYTES / this.blockBytes);
    const reach = (step: 1 | -1, room: number): number => {
      let found = 0;
      for (let distance = 1; distance <= room && distance - found <= gapBlocks + 1; distance++) {
        const block = this.#blocks.get(seed + step * distance);
        if (block && !this.#missed.has(block)) break;
        if (block) found = distance;
      }
      return found;
    };
    const after = reach(1, mostBlocks - 1);
    const before = reach(-1, mostBlocks - 1 - after);
    return Array.from({ length: before + 1 + after }, (_, at) => {
      return this.#blocks.get(seed - before + at) ?? this.#add(seed - before + at);
    });
  }

  /** It keeps its turn until the store has its blocks, so that a slow store cannot fill the memory. */
  async #run(request: Request): Promise<void> {
    const { blocks, controller } = request;
    const range = { start: (blocks[0] as Block).start, end: (blocks.at(-1) as Block).end };
    const stored: Promise<void>[] = [];
    let buffer: Buffer | undefined;
    let filled = 0;
    const sink = (bytes: Uint8Array): void => {
      for (let at = 0; at < bytes.length && blocks[0]; ) {
        buffer ??= Buffer.allocUnsafeSlow(blocks[0].end - blocks[0].start);
        const piece = bytes.subarray(at, at + buffer.length - filled);
        buffer.set(piece, filled);
        at += piece.length;
        filled += piece.length;
        if (filled < buffer.length) return;
        stored.push(this.#arrive(blocks.shift() as Block, buffer));
        buffer = undefined;
        filled = 0;
      }
    };
    try {
      await this.source.fetch(range, sink, controller.signal);
    } catch (error) {
      this.#fail(request, error);
    }
    await Promise.all(stored);
  }

  async #arrive(block: Block, bytes: Uint8Array): Promise<void> {
    block.request = undefined;
    block.holders++;
    block.resolve(bytes);
    try {
      await this.#store?.set(block, bytes);
    } catch {
      // The readers have their bytes. The block is fetched again if it is wanted again.
    }
    this.release(block);
  }

  #fail(request: Request, error: unknown): void {
    for (const block of request.blocks.splice(0)) {
      block.request = undefined;
      block.reject(error);
      this.#drop(block);
    }
    request.controller.abort(error);
  }
}

export function closedError(): RangehaulError {
  return new RangehaulError('invalid_request', 'The file has been closed. Open it again to read more.');
}
