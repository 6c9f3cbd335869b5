import { memoryAllocator, roundedUp } from './memory.js';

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
    const whole = this.#reuse(sizeBytes);
    this.#lentBytes += whole.length;
    let isOut = true;
    const giveBack = (): void => {
      if (!isOut) return;
      isOut = false;
      this.#lentBytes -= whole.length;
      this.#spare.push(whole);
    };
    return { bytes: whole.subarray(0, sizeBytes), giveBack };
  }

  #reuse(sizeBytes: number): Uint8Array {
    const roundedBytes = roundedUp(sizeBytes);
    const index = this.#spare.findLastIndex(({ length }) => length >= sizeBytes && length <= 2 * roundedBytes);
    if (index >= 0) return this.#spare.splice(index, 1)[0] as Uint8Array;
    const spareBytes = (): number => this.#spare.reduce((sum, { length }) => sum + length, 0);
    while (this.#spare.length > 0 && !this.hasRoomFor(roundedBytes + spareBytes())) this.#spare.shift();
    return this.#allocate(roundedBytes);
  }
}
