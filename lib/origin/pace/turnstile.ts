import type { Clock } from '../../clock.js';
import { Notifier } from '../../signals.js';

/** Lets one through at a time. One that takes too long stops holding up the next. */
export class Turnstile {
  readonly #clock: Clock;
  readonly #longestTurnMs: number;
  readonly #freed: Notifier;
  #turn: { endsAtMs: number } | undefined;

  constructor(clock: Clock, longestTurnMs: number) {
    this.#clock = clock;
    this.#longestTurnMs = longestTurnMs;
    this.#freed = new Notifier(clock);
  }

  /** Waits for a turn, unless none is needed any longer. The function that it gives ends the turn. */
  async enter(signal: AbortSignal, isNeeded: () => boolean): Promise<() => void> {
    for (;;) {
      signal.throwIfAborted();
      if (!isNeeded()) return () => {};
      const leftMs = (this.#turn?.endsAtMs ?? 0) - this.#clock.now();
      if (leftMs <= 0) break;
      await this.#freed.wait(signal, leftMs);
    }
    const turn = { endsAtMs: this.#clock.now() + this.#longestTurnMs };
    this.#turn = turn;
    return () => {
      if (this.#turn === turn) this.#turn = undefined;
      this.#freed.notify();
    };
  }
}
