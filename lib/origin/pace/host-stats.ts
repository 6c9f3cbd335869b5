import { KiB, median } from '../../units.js';
import { SILENCE_MS } from './timeouts.js';

/** A shorter reply says more about latency than about speed. */
const MEASURED_FROM_BYTES = 64 * KiB;
const REMEMBERED_SPEEDS = 9;
/** After this many 403s that a second try did not change, the host is believed the first time. */
const MAX_DOUBTED_REFUSALS = 3;

/** What one job has seen of one host. */
export class HostStats {
  /** Requests that wait for a connection, that are out, and that have ever been sent. */
  queued = 0;
  open = 0;
  sent = 0;
  /** Whether the last of its links to be tried could be used twice. */
  hasReusableLinks: boolean | undefined;
  /** It puts Retry-After on successes too, so there it is no request to wait. */
  alwaysSaysRetryAfter = false;
  #firmRefusals = 0;
  #hasRelented = false;
  #longestSilenceMs = 0;
  readonly #speeds: number[] = [];

  /** The median speed of recent requests, in bytes a millisecond. */
  get typicalSpeed(): number {
    return median(this.#speeds) ?? 0;
  }

  noteReply(sizeBytes: number, durationMs: number): void {
    if (sizeBytes < MEASURED_FROM_BYTES) return;
    if (this.#speeds.push(sizeBytes / Math.max(1, durationMs)) > REMEMBERED_SPEEDS) this.#speeds.shift();
  }

  /** Up to this much silence is no sign that a request to it is lost. */
  get usualSilenceMs(): number {
    return Math.max(SILENCE_MS, 2 * this.#longestSilenceMs);
  }

  /** For a silence that ended in an answer or in bytes. */
  noteSilence(forMs: number): void {
    this.#longestSilenceMs = Math.max(this.#longestSilenceMs, forMs);
  }

  /** Whether a 403 from it may be about load rather than rights. */
  get mayRelent(): boolean {
    return this.#hasRelented || this.#firmRefusals < MAX_DOUBTED_REFUSALS;
  }

  noteSecondTry(hasRelented: boolean): void {
    if (hasRelented) this.#hasRelented = true;
    else this.#firmRefusals++;
  }
}
