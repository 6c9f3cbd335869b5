import type { Clock } from '../clock.js';
import { Notifier } from '../signals.js';
import { MINUTE, SECOND } from '../units.js';
import { memoryAllocator, roundedUp, SpareMemory } from './memory.js';

/** If nobody who has memory has moved for this long, they may be stuck behind those who wait for it. */
const STANDSTILL_MS = 3 * SECOND;

export interface Loan {
  bytes: Uint8Array;
  /** Nothing may read or write the bytes after this. Safe to repeat. */
  giveBack(): void;
}

/**
 * One process's memory for parts. A worker that has a part takes more only while there is room, so it borrows without
 * waiting. For its first, and for each buffer of a stream, it reserves, and waits its turn.
 */
export class BufferPool {
  readonly #budgetBytes: number;
  readonly #allocate: (sizeBytes: number) => Uint8Array;
  readonly #spare = new SpareMemory();
  readonly #clock: Clock;
  readonly #changed: Notifier;
  readonly #waiting = new Set<object>();
  #lentBytes = 0;
  #moves = 0;

  constructor(budgetBytes: number, clock: Clock, allocate = memoryAllocator()) {
    this.#clock = clock;
    this.#changed = new Notifier(clock);
    this.#budgetBytes = budgetBytes;
    this.#allocate = allocate;
  }

  hasRoomFor(sizeBytes: number): boolean {
    return this.#waiting.size === 0 && this.#fits(sizeBytes);
  }

  /** Bytes have gone into a reserved buffer. */
  noteProgress(): void {
    this.#moves++;
  }

  /** Waits for room. At a standstill it goes past the budget, one buffer at a time, so that nothing waits for ever. */
  async reserve(sizeBytes: number, signal: AbortSignal): Promise<Loan> {
    if (this.hasRoomFor(sizeBytes)) return this.borrow(sizeBytes);
    const waiter = {};
    this.#waiting.add(waiter);
    try {
      for (let moves = -1, stillSinceMs = 0; ; await this.#changed.wait(signal, STANDSTILL_MS)) {
        signal.throwIfAborted();
        if (moves !== this.#moves) [moves, stillSinceMs] = [this.#moves, this.#clock.now()];
        if (this.#waiting.values().next().value !== waiter) continue;
        const patienceMs = this.#lentBytes < 1.5 * this.#budgetBytes ? STANDSTILL_MS : MINUTE;
        if (this.#lentBytes === 0 || this.#fits(sizeBytes) || this.#clock.now() - stillSinceMs >= patienceMs) {
          this.#moves++;
          return this.borrow(sizeBytes);
        }
      }
    } finally {
      this.#waiting.delete(waiter);
      this.#changed.notify();
    }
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
      this.#spare.add(whole);
      this.#moves++;
      if (this.#waiting.size > 0) this.#changed.notify();
    };
    return { bytes: whole.subarray(0, sizeBytes), giveBack };
  }

  #fits(sizeBytes: number): boolean {
    return this.#lentBytes + sizeBytes <= this.#budgetBytes;
  }

  #reuse(sizeBytes: number): Uint8Array {
    const roundedBytes = roundedUp(sizeBytes);
    const spare = this.#spare.take(roundedBytes);
    if (spare) return spare;
    // Memory that is dropped lingers until it is collected, so a small buffer does not push out a large one.
    this.#spare.trimTo((9 / 8) * this.#budgetBytes - this.#lentBytes - roundedBytes);
    return this.#allocate(roundedBytes);
  }
}
