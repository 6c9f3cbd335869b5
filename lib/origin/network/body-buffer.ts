// TLS delivers 16 KiB at a time. Allocating for each, and passing each on alone, would cost more than decrypting it.
import { KiB } from '../../units.js';

export const SLAB_BYTES = 256 * KiB;
/** For a body of unknown length, most of which are small. */
const FIRST_SLAB_BYTES = 16 * KiB;
const MAX_SPARE_SLABS = 32;

/** Memory that successive chunks are cut from. It is filled again only once every one of them has been freed. */
interface Slab {
  bytes: Buffer;
  /** The chunks that have not been freed, and one more while it is being filled. */
  users: number;
}

const spare: Buffer[] = [];
const slabOf = new WeakMap<Uint8Array, Slab>();

/** Says that nothing will look at this chunk again. A chunk that is never freed is left to the garbage collector. */
export function freeChunk(chunk: Uint8Array): void {
  const slab = slabOf.get(chunk);
  if (slab && slabOf.delete(chunk)) release(slab);
}

function release(slab: Slab): void {
  if (--slab.users === 0 && slab.bytes.length === SLAB_BYTES && spare.length < MAX_SPARE_SLABS) spare.push(slab.bytes);
}

/** Holds one body's bytes until they are read, and gives those that came together as one chunk. */
export class BodyBuffer {
  /** How much is waiting to be taken. */
  sizeBytes = 0;
  readonly #expectedBytes: number | undefined;
  readonly #chunks: Uint8Array[] = [];
  #writtenBytes = 0;
  #slab: Slab | undefined;
  /** The part of the slab that is filled and not yet in a chunk. */
  #start = 0;
  #end = 0;

  constructor(expectedBytes: number | undefined) {
    this.#expectedBytes = expectedBytes;
  }

  /** Copies the bytes. */
  write(bytes: Uint8Array): void {
    for (let rest = bytes; ; ) {
      this.#slab ??= this.#newSlab(rest.length);
      const room = this.#slab.bytes.length - this.#end;
      const piece = rest.length <= room ? rest : rest.subarray(0, room);
      this.#slab.bytes.set(piece, this.#end);
      this.#end += piece.length;
      this.#writtenBytes += piece.length;
      this.sizeBytes += piece.length;
      if (piece.length === room) this.finish();
      if (piece === rest) return;
      rest = rest.subarray(room);
    }
  }

  take(): Uint8Array | undefined {
    if (this.#chunks.length === 0) this.#cut();
    const chunk = this.#chunks.shift();
    this.sizeBytes -= chunk?.length ?? 0;
    return chunk;
  }

  /** Lets go of the slab that is being filled. What it holds can still be taken. */
  finish(): void {
    this.#cut();
    if (this.#slab) release(this.#slab);
    this.#slab = undefined;
    this.#start = 0;
    this.#end = 0;
  }

  #cut(): void {
    if (!this.#slab || this.#start === this.#end) return;
    const chunk = this.#slab.bytes.subarray(this.#start, this.#end);
    this.#start = this.#end;
    this.#slab.users++;
    slabOf.set(chunk, this.#slab);
    this.#chunks.push(chunk);
  }

  #newSlab(atHandBytes: number): Slab {
    const likelyBytes =
      this.#expectedBytes === undefined
        ? Math.max(FIRST_SLAB_BYTES, this.#writtenBytes)
        : this.#expectedBytes - this.#writtenBytes;
    const sizeBytes = Math.min(SLAB_BYTES, Math.max(likelyBytes, atHandBytes));
    return { bytes: (sizeBytes === SLAB_BYTES && spare.pop()) || Buffer.allocUnsafeSlow(sizeBytes), users: 1 };
  }
}
