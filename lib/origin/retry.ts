import { type Clock, sleep } from '../clock.js';
import { hasCode, RangehaulError, systemCode } from '../errors.js';
import { formatDuration, SECOND } from '../units.js';
import { MAX_WAIT_MS } from './session.js';
import { Refusal } from './status.js';

export const DEFAULT_RETRY_MS = 12 * SECOND;
const FIRST_BACKOFF_MS = 100;
const LONGEST_BACKOFF_MS = 5 * SECOND;
/** Waits that the origin asks for use up no retry time, so they have a limit of their own. */
const MAX_ASKED_WAITS = 20;

export function mayPass(error: unknown): boolean {
  return hasCode(error, 'network', 'timeout', 'origin_failed', 'throttled', 'unavailable');
}

/** The origin has answered, and asking the same again will not change its answer. */
export function isFirmRefusal(error: unknown): error is Refusal {
  return error instanceof Refusal && !mayPass(error);
}

/** A host is resting for longer than this process should wait. The work must be taken up again at `retryAtMs`. */
export function isLongPause(error: unknown): error is RangehaulError & { retryAtMs: number } {
  return error instanceof RangehaulError && !(error instanceof Refusal) && error.retryAtMs !== undefined;
}

/** Decides on each retry, and waits for it. Progress forgives all earlier faults. */
export class RetryPolicy {
  /** Since the last progress. */
  faults = 0;
  timeouts = 0;
  readonly #clock: Clock;
  readonly #limitMs: number;
  #spentMs = 0;
  #askedWaits = 0;

  constructor(clock: Clock, limitMs = DEFAULT_RETRY_MS) {
    this.#clock = clock;
    this.#limitMs = limitMs;
  }

  progress(): void {
    this.faults = this.timeouts = this.#spentMs = this.#askedWaits = 0;
  }

  /** The faults so far were not the file's. They use up no retry time, though the backoff stays a little longer. */
  forgive(): void {
    this.#spentMs = 0;
    this.faults = Math.min(this.faults, 2);
  }

  /** Whether it is time to suspect the Range header itself, while there is time left to try without. */
  get suspectsRange(): boolean {
    return this.faults >= 3 || this.timeouts > 0;
  }

  /** Resolves when it is time to try again. Rethrows a fault that will not pass, or has not. */
  async backOff(error: unknown, signal: AbortSignal, isWorthRetrying: boolean = mayPass(error)): Promise<void> {
    signal.throwIfAborted();
    if (!isWorthRetrying || !(error instanceof RangehaulError) || isLongPause(error)) throw error;
    this.faults++;
    if (error.retryAtMs !== undefined) {
      const waitMs = error.retryAtMs - this.#clock.now();
      if (waitMs > MAX_WAIT_MS) throw annotated(error, `It asks for a wait of ${formatDuration(waitMs)}.`);
      if (++this.#askedWaits > MAX_ASKED_WAITS) throw annotated(error, `Waited as asked ${MAX_ASKED_WAITS} times.`);
      // The host's budget holds the next request back for as long as was asked.
      return;
    }
    if (error.code === 'timeout') this.timeouts++;
    this.#spentMs += costMs(error);
    if (this.faults > 1 && this.#spentMs >= this.#limitMs) throw annotated(error, `Tried ${this.faults} times.`);
    // A first cut is most often an idle connection that the origin had closed.
    if (this.faults === 1 && error.code === 'network') return;
    const ceilingMs = Math.min(LONGEST_BACKOFF_MS, FIRST_BACKOFF_MS * 2 ** (this.faults - 1));
    const backoffMs = (ceilingMs * (1 + this.#clock.random())) / 2;
    this.#spentMs += backoffMs;
    await sleep(this.#clock, backoffMs, signal);
  }
}

/** Time is counted, not measured, so that waiting for a connection from the host's budget costs nothing. */
function costMs(error: RangehaulError): number {
  if (error.code === 'timeout') return 15 * SECOND;
  const isLikelyMistyped = ['ENOTFOUND', 'ECONNREFUSED'].includes(systemCode(error.cause) ?? '');
  return isLikelyMistyped ? 1.5 * SECOND : 0;
}

function annotated(error: RangehaulError, note: string): RangehaulError {
  return new RangehaulError(error.code, `${error.message} ${note}`, { cause: error, status: error.status });
}
