import { MiB } from '../units.js';
import { memoryAllocator, POOLED_FROM_BYTES } from './memory.js';

export interface Loan {
  bytes: Uint8Array;
  /** Nothing may read or write the bytes after this. Safe to repeat. */
  giveBack(): void;
}

/**
 * One process's memory for parts. Borrowing never waits, so nobody who holds a connection can be stuck behind those
 * who wait for one. Instead, new work starts only while there is room.
 */
export class BufferPool {
  readonly #budgetBytes: number;
  readonly #allocate: (sizeBytes: number) => Uint8Array;
  readonly #spare: Uint8Array[] = [];
  #lentBytes = 0;

  constructor(budgetBytes: number, allocate = memoryAllocator()) {
    this.#budgetBytes = budgetBytes;
    this.#allocate = allocate;
  }

  hasRoomFor(sizeBytes: number): boolean {
    return this.#lentBytes + sizeBytes <= this.#budgetBytes;
  }

  /** The bytes hold whatever was there before. */
  borrow(sizeBytes: number): Loan {
    const whole = sizeBytes < POOLED_FROM_BYTES ? this.#allocate(sizeBytes) : this.#reuse(sizeBytes);
    this.#lentBytes += whole.length;
    let isOut = true;
    const giveBack = (): void => {
      if (!isOut) return;
      isOut = false;
      this.#lentBytes -= whole.length;
      if (whole.length >= POOLED_FROM_BYTES) this.#spare.push(whole);
    };
    return { bytes: whole.subarray(0, sizeBytes), giveBack };
  }

  #reuse(sizeBytes: number): Uint8Array {
    const index = this.#spare.findLastIndex(({ length }) => length >= sizeBytes && length <= 8 * sizeBytes);
    if (index >= 0) return this.#spare.splice(index, 1)[0] as Uint8Array;
    const roundedBytes = Math.ceil(sizeBytes / (4 * MiB)) * 4 * MiB;
    const spareBytes = (): number => this.#spare.reduce((sum, { length }) => sum + length, 0);
    while (this.#spare.length > 0 && !this.hasRoomFor(roundedBytes + spareBytes())) this.#spare.shift();
    return this.#allocate(roundedBytes);
  }
}
