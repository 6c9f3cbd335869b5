import { type Clock, sleep } from '../clock.js';
import type { Key } from '../job/ports.js';
import type { Rows } from '../job/rows.js';
import type { RateLimiter } from '../origin/transport.js';
import { SECOND } from '../units.js';

/** The ledger takes one write for each slice, however many workers there are. */
const SLICE_MS = 200;

/** Caps a whole job's bandwidth. Each process books slices of time in the ledger, and spends them in memory. */
export class LedgerRateLimiter implements RateLimiter {
  readonly #rows: Rows;
  readonly #key: Key;
  readonly #sliceBytes: number;
  readonly #clock: Clock;
  #creditBytes = 0;
  #booking: Promise<number> | undefined;

  constructor(rows: Rows, key: Key, bytesPerSecond: number, clock: Clock) {
    this.#rows = rows;
    this.#key = key;
    this.#sliceBytes = (bytesPerSecond * SLICE_MS) / SECOND;
    this.#clock = clock;
  }

  async take(sizeBytes: number, signal: AbortSignal): Promise<void> {
    for (let owedBytes = sizeBytes; ; ) {
      const paidBytes = Math.min(owedBytes, this.#creditBytes);
      this.#creditBytes -= paidBytes;
      owedBytes -= paidBytes;
      if (owedBytes <= 0) return;
      await this.#nextSlice(signal);
    }
  }

  async #nextSlice(signal: AbortSignal): Promise<void> {
    this.#booking ??= this.#book();
    const booking = this.#booking;
    await sleep(this.#clock, (await booking) - this.#clock.now(), signal);
    if (this.#booking !== booking) return;
    this.#booking = undefined;
    this.#creditBytes += this.#sliceBytes;
  }

  /** Gives the time at which the slice starts. */
  async #book(): Promise<number> {
    try {
      // A slice may start a little in the past, so that the time spent booking it is not lost.
      const next = (freeAtMs = 0): number => Math.max(freeAtMs, this.#clock.now() - SLICE_MS / 4) + SLICE_MS;
      return ((await this.#rows.update<number>(this.#key, next)) as number) - SLICE_MS;
    } catch (error) {
      this.#booking = undefined;
      throw error;
    }
  }
}
