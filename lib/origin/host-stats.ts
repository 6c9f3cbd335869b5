import { KiB, median } from '../units.js';

/** A shorter reply says more about latency than about speed. */
const MEASURED_FROM_BYTES = 64 * KiB;
const REMEMBERED_SPEEDS = 9;
/** After this many 403s that a second try did not change, the host is believed the first time. */
const DOUBTS = 3;

/** What one job has seen of one host. */
export class HostStats {
  /** Requests that are out, and that have ever been sent. */
  open = 0;
  sent = 0;
  hasServed = false;
  /** It puts Retry-After on successes too, so there it is no request to wait. */
  alwaysSaysRetryAfter = false;
  #firmRefusals = 0;
  #hasRelented = false;
  readonly #speeds: number[] = [];

  /** Whether a 403 from it may be about load rather than rights. */
  get mayRelent(): boolean {
    return this.#hasRelented || this.#firmRefusals < DOUBTS;
  }

  noteSecondTry(hasRelented: boolean): void {
    if (hasRelented) this.#hasRelented = true;
    else this.#firmRefusals++;
  }

  /** Of one whole request, in bytes a millisecond. */
  get typicalSpeed(): number {
    return median(this.#speeds) ?? 0;
  }

  noteReply(sizeBytes: number, durationMs: number): void {
    if (sizeBytes < MEASURED_FROM_BYTES) return;
    if (this.#speeds.push(sizeBytes / Math.max(1, durationMs)) > REMEMBERED_SPEEDS) this.#speeds.shift();
  }
}
