import { READ_AHEAD_BYTES } from '../remote/blocks/block-reader.js';
import { KiB } from '../units.js';

/** Reading past this much takes about as long as asking for what lies beyond it. */
export const HOP_BYTES = 256 * KiB;

type Chunks = AsyncIterable<Uint8Array>;

/** Takes a stream apart into pieces of given lengths. Await each call before the next. */
export class ForwardReader {
  position: number;
  readonly #reopen: ((position: number) => Chunks) | undefined;
  #chunks: AsyncIterator<Uint8Array>;
  #unread: Uint8Array[] = [];
  /** A stream that has thrown would seem to have ended, if it were asked again. */
  #fault: { error: unknown } | undefined;
  /** Roughly how far the source has read ahead. Bytes that are on their way are not worth skipping. */
  #momentumBytes = 0;

  /** With `reopen`, long skips are not read. */
  constructor(chunks: Chunks, position = 0, reopen?: (position: number) => Chunks) {
    this.position = position;
    this.#chunks = chunks[Symbol.asyncIterator]();
    this.#reopen = reopen;
  }

  /** The next chunk, cut to at most this length, or nothing at the end. */
  async next(mostBytes = Infinity): Promise<Uint8Array | undefined> {
    const chunk = this.#unread.pop() ?? (await this.#pull());
    if (!chunk) return undefined;
    if (chunk.length > mostBytes) this.#unread.push(chunk.subarray(mostBytes));
    this.position += Math.min(chunk.length, mostBytes);
    return chunk.subarray(0, mostBytes);
  }

  /** Puts back the bytes that were read last. */
  unread(bytes: Uint8Array): void {
    if (bytes.length > 0) this.#unread.push(bytes);
    this.position -= bytes.length;
  }

  /** Short only where the stream ends. */
  async *take(sizeBytes = Infinity): AsyncGenerator<Uint8Array> {
    for (const end = this.position + sizeBytes; this.position < end; ) {
      const chunk = await this.next(end - this.position);
      if (!chunk) return;
      yield chunk;
    }
  }

  /** Short only where the stream ends. */
  async read(sizeBytes: number): Promise<Buffer> {
    const chunks: Uint8Array[] = [];
    for await (const chunk of this.take(sizeBytes)) chunks.push(chunk);
    this.#gainMomentum(sizeBytes);
    return Buffer.concat(chunks);
  }

  async peek(sizeBytes: number): Promise<Buffer> {
    const bytes = await this.read(sizeBytes);
    this.unread(bytes);
    return bytes;
  }

  async skipTo(position: number): Promise<void> {
    const distance = position - this.position;
    if (this.#reopen && distance > Math.max(HOP_BYTES, this.#momentumBytes)) {
      await this.close();
      this.#chunks = this.#reopen(position)[Symbol.asyncIterator]();
      this.position = position;
      this.#momentumBytes = 0;
      return;
    }
    this.#gainMomentum(distance > HOP_BYTES ? -distance : distance);
    while (this.position < position && (await this.next(position - this.position)));
  }

  /** Says whether a byte is left, which is then the next to be read. */
  async skipWhile(isSkipped: (byte: number) => boolean): Promise<boolean> {
    for await (const chunk of this.take()) {
      const next = chunk.findIndex((byte) => !isSkipped(byte));
      if (next < 0) continue;
      this.unread(chunk.subarray(next));
      return true;
    }
    return false;
  }

  async close(): Promise<void> {
    this.#unread = [];
    await this.#chunks.return?.();
  }

  #gainMomentum(sizeBytes: number): void {
    this.#momentumBytes = Math.min(READ_AHEAD_BYTES, this.#momentumBytes + sizeBytes);
  }

  async #pull(): Promise<Uint8Array | undefined> {
    if (this.#fault) throw this.#fault.error;
    try {
      const { done, value } = await this.#chunks.next();
      return done ? undefined : value;
    } catch (error) {
      this.#fault = { error };
      throw error;
    }
  }
}
