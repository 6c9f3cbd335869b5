import { crc32OfTail } from '../checksum/combine.js';
import { inlineHashing } from '../checksum/hashing.js';
import type { BufferPool, Loan } from '../engine/buffer-pool.js';
import { copyInto } from '../engine/memory.js';
import { KiB, MiB } from '../units.js';

/** Content of unknown length is most often small, so its first buffer goes through these sizes. */
const GUESSES = [256 * KiB, MiB];

export interface Block extends Loan {
  isLast: boolean;
  crc32: number;
}

interface BlockOptions {
  pool: BufferPool;
  blockBytes: number;
  /** It only saves memory: more or fewer bytes still come through. */
  sizeBytes: number | undefined;
  signal: AbortSignal;
  crc32?(bytes: Uint8Array, previous: number): number;
  /** The CRC-32 of all the chunks so far, if their source works it out anyway. */
  crc32SoFar?(): number;
}

/**
 * Cuts a stream into blocks of equal size, but for the last, which is empty only if all is. Each block is the
 * caller's to give back. The first chunk comes before the first buffer, so that a decoder which waits for memory
 * keeps none from those that have it.
 */
export async function* blocksOf(chunks: AsyncIterable<Uint8Array>, options: BlockOptions): AsyncGenerator<Block> {
  const { pool, blockBytes, sizeBytes, signal, crc32 = inlineHashing.crc32, crc32SoFar } = options;
  const guessPast = (pastBytes: number): number => GUESSES.find((bytes) => bytes > pastBytes) ?? blockBytes;
  const reserveFirst = (): Promise<Loan> => pool.reserve(Math.min(blockBytes, sizeBytes ?? guessPast(0)), signal);
  let loan: Loan | undefined;
  let filledBytes = 0;
  /** Of the stream, up to the start of the block and up to its last byte so far. */
  let [crcBefore, crcThrough] = [0, 0];
  const handOut = ({ bytes, giveBack }: Loan, isLast: boolean): Block => {
    const own = crc32OfTail(crcBefore, crcThrough, filledBytes);
    [loan, crcBefore] = [undefined, crcThrough];
    return { bytes: bytes.subarray(0, filledBytes), giveBack, isLast, crc32: own };
  };
  try {
    for await (const chunk of chunks) {
      pool.noteProgress();
      loan ??= await reserveFirst();
      for (let rest = chunk; rest.length > 0; ) {
        if (filledBytes === blockBytes) {
          yield handOut(loan, false);
          loan = await pool.reserve(blockBytes, signal);
          filledBytes = 0;
        } else if (filledBytes === loan.bytes.length) {
          const larger: Loan = await pool.reserve(Math.min(blockBytes, guessPast(filledBytes)), signal);
          copyInto(larger.bytes, loan.bytes, 0);
          loan.giveBack();
          loan = larger;
        }
        const taken = rest.subarray(0, loan.bytes.length - filledBytes);
        copyInto(loan.bytes, taken, filledBytes);
        filledBytes += taken.length;
        rest = rest.subarray(taken.length);
        crcThrough = rest.length === 0 && crc32SoFar ? crc32SoFar() : crc32(taken, crcThrough);
      }
    }
    yield handOut(loan ?? (await reserveFirst()), true);
  } finally {
    loan?.giveBack();
  }
}
