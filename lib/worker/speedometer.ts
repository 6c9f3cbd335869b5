import type { Clock } from '../clock.js';
import { median } from '../units.js';

export const SAMPLE_MS = 100;
/** Longer than the one-second bursts in which some origins throttle. */
const WINDOW_SAMPLES = 15;
const REMEMBERED = 8;

/** The recent speed of one request. Speeds are in bytes a millisecond. */
export class Speedometer {
  /** Until the first byte. */
  latencyMs: number | undefined;
  readonly #clock: Clock;
  readonly #startedAtMs: number;
  readonly #samples: { atMs: number; bytes: number }[];
  #bytes = 0;

  constructor(clock: Clock) {
    this.#clock = clock;
    this.#startedAtMs = clock.now();
    this.#samples = [{ atMs: this.#startedAtMs, bytes: 0 }];
  }

  add(sizeBytes: number): void {
    this.latencyMs ??= this.ageMs;
    this.#bytes += sizeBytes;
  }

  sample(): void {
    if (this.#samples.push({ atMs: this.#clock.now(), bytes: this.#bytes }) > WINDOW_SAMPLES) this.#samples.shift();
  }

  get ageMs(): number {
    return this.#clock.now() - this.#startedAtMs;
  }

  /** Bytes have flowed for longer than it took them to start, so the speed is not mostly latency. */
  get isMeasured(): boolean {
    return this.latencyMs !== undefined && this.ageMs >= 2 * this.latencyMs + SAMPLE_MS;
  }

  get speed(): number {
    const { atMs, bytes } = this.#samples[0] as { atMs: number; bytes: number };
    return (this.#bytes - bytes) / Math.max(1, this.#clock.now() - atMs);
  }
}

/** What a connection to this origin normally does, from those that are running and the last few that finished. */
export class TypicalPace {
  readonly #finished: { speed: number; latencyMs: number }[] = [];

  record({ speed, latencyMs = 0 }: Speedometer): void {
    if (this.#finished.push({ speed, latencyMs }) > REMEMBERED) this.#finished.shift();
  }

  get latencyMs(): number {
    return median(this.#finished.map(({ latencyMs }) => latencyMs)) ?? 0;
  }

  /** Zero while there is nothing to compare with. */
  speedBeside(meter: Speedometer, running: readonly Speedometer[]): number {
    const others = running.filter((other) => other !== meter && other.isMeasured);
    return median([...others, ...this.#finished].map(({ speed }) => speed)) ?? 0;
  }
}
