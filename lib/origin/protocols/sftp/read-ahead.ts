import { type ByteRange, KiB, MiB, SECOND } from '../../../units.js';

const LEAST_WINDOW_BYTES = 256 * KiB;
/** All that an SSH channel lets be on its way. */
const MOST_WINDOW_BYTES = 2 * MiB;
const READS_PER_WINDOW = 8;
const LEAST_READ_BYTES = 4 * KiB;

/** Gives as much of the range's start as the server will. At the end of the file that is nothing. */
type Read = (range: ByteRange) => Promise<Uint8Array>;

/**
 * SFTP answers one short read at a time, so many must be on their way at once. On a slow link they stay few and small,
 * or the connection would seem silent between them.
 */
export class ReadAhead {
  #windowBytes = LEAST_WINDOW_BYTES;
  #mostReadBytes: number;

  constructor(mostReadBytes: number) {
    this.#mostReadBytes = mostReadBytes;
  }

  async *chunks(range: ByteRange, read: Read): AsyncGenerator<Uint8Array> {
    const ask = (start: number, end: number): ByteRange & { bytes: Promise<Uint8Array> } => {
      const bytes = read({ start, end });
      // Those after a fault, or after the reader has left, are never awaited.
      bytes.catch(() => {});
      return { start, end, bytes };
    };
    const asked: ReturnType<typeof ask>[] = [];
    for (let position = range.start, askedTo = position; position < range.end; ) {
      while (askedTo < range.end && askedTo - position < this.#windowBytes) {
        const start = askedTo;
        askedTo = Math.min(range.end, start + Math.min(this.#mostReadBytes, this.#windowBytes / READS_PER_WINDOW));
        asked.push(ask(start, askedTo));
      }
      const { end, bytes } = asked.shift() as ReturnType<typeof ask>;
      const sinceMs = Date.now();
      const chunk = await bytes;
      if (chunk.length === 0) return;
      this.#adapt(Date.now() - sinceMs);
      position += chunk.length;
      if (position < end) {
        asked.unshift(ask(position, end));
        if (range.end < Infinity)
          this.#mostReadBytes = Math.max(LEAST_READ_BYTES, chunk.length, this.#mostReadBytes >> 1);
      }
      yield chunk;
    }
  }

  #adapt(waitedMs: number): void {
    if (waitedMs < SECOND / 10) this.#windowBytes = Math.min(MOST_WINDOW_BYTES, 2 * this.#windowBytes);
    else if (waitedMs > 2 * SECOND) this.#windowBytes = Math.max(LEAST_WINDOW_BYTES, this.#windowBytes / 2);
  }
}
