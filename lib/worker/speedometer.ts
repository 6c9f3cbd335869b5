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
  /** It measures a reply that was open already, so its latency is not the origin's. */
  readonly goesOn: boolean;
  readonly #clock: Clock;
  readonly #startedAtMs: number;
  readonly #samples: { atMs: number; bytes: number }[];
  #bytes = 0;

  constructor(clock: Clock, goesOn = false) {
    this.goesOn = goesOn;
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
  readonly #speeds: number[] = [];
  readonly #latenciesMs: number[] = [];

  record({ speed, latencyMs = 0, goesOn }: Speedometer): void {
    if (this.#speeds.push(speed) > REMEMBERED) this.#speeds.shift();
    if (!goesOn && this.#latenciesMs.push(latencyMs) > REMEMBERED) this.#latenciesMs.shift();
  }

  get latencyMs(): number {
    return median(this.#latenciesMs) ?? 0;
  }

  /** Zero while there is nothing to compare with. */
  speedBeside(meter: Speedometer | undefined, running: readonly Speedometer[]): number {
    const others = running.filter((other) => other !== meter && other.isMeasured);
    return median([...others.map(({ speed }) => speed), ...this.#speeds]) ?? 0;
  }
}
