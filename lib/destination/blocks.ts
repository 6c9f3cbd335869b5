import type { BufferPool, Loan } from '../engine/buffer-pool.js';
import { copyInto } from '../engine/memory.js';
import { KiB } from '../units.js';

/** Content of unknown length is most often small, so its first buffer starts here and grows. */
const FIRST_GUESS_BYTES = 256 * KiB;

export interface Block extends Loan {
  isLast: boolean;
}

/**
 * Cuts a stream into blocks of equal size, but for the last, which is empty only if all is. Each block is the
 * caller's to give back. `sizeBytes` only saves memory: more or fewer bytes still come through.
 */
export async function* blocksOf(
  chunks: AsyncIterable<Uint8Array>,
  { pool, blockBytes, sizeBytes }: { pool: BufferPool; blockBytes: number; sizeBytes: number | undefined },
): AsyncGenerator<Block> {
  let loan: Loan | undefined = pool.borrow(Math.min(blockBytes, sizeBytes ?? FIRST_GUESS_BYTES));
  let filledBytes = 0;
  const handOut = ({ bytes, giveBack }: Loan, isLast: boolean): Block => {
    loan = undefined;
    return { bytes: bytes.subarray(0, filledBytes), giveBack, isLast };
  };
  try {
    for await (const chunk of chunks) {
      for (let rest = chunk; rest.length > 0; ) {
        if (filledBytes === blockBytes) {
          yield handOut(loan, false);
          loan = pool.borrow(blockBytes);
          filledBytes = 0;
        } else if (filledBytes === loan.bytes.length) {
          const larger = pool.borrow(Math.min(blockBytes, Math.max(FIRST_GUESS_BYTES, 8 * filledBytes)));
          copyInto(larger.bytes, loan.bytes, 0);
          loan.giveBack();
          loan = larger;
        }
        const taken = rest.subarray(0, loan.bytes.length - filledBytes);
        copyInto(loan.bytes, taken, filledBytes);
        filledBytes += taken.length;
        rest = rest.subarray(taken.length);
      }
    }
    yield handOut(loan, true);
  } finally {
    loan?.giveBack();
  }
}
