import { type Clock, sleep } from '../../clock.js';
import { RangehaulError } from '../../errors.js';
import { SECOND } from '../../units.js';
import { type FaultKind, faultKindOf, HeldBack, HostDown, HostFault, isPostponed } from '../faults.js';
import { type Decision, decide, type FaultPolicy, type RequestHistory } from './decide.js';
import type { HostGate } from './host-gate.js';
import { silenceLeftMs } from './timeouts.js';
import type { Waits } from './waits.js';

/** These may be faults of the whole host. One that names a time, or is making a file ready, is not failing. */
const HOST_FAULTS: readonly FaultKind[] = ['failing', 'rationed', 'silent'];

/**
 * One file's retries: it keeps the history that `decide` needs, and carries the decision out. The faults of a failing
 * host are waited out at its gate, and are not held against the file. Progress forgives all earlier faults.
 */
export class Retries {
  /** Since the last progress. */
  faults = 0;
  timeouts = 0;
  readonly #clock: Clock;
  readonly #policy: FaultPolicy;
  readonly #origin: { url: string; waits: Waits } | undefined;
  #sinceMs: number | undefined;
  #tries = 0;

  /** Without `origin`, no host's gate is waited at. */
  constructor(clock: Clock, policy: FaultPolicy, origin?: { url: string; waits: Waits }) {
    this.#clock = clock;
    this.#policy = policy;
    this.#origin = origin;
  }

  progress(): void {
    this.faults = this.timeouts = 0;
    this.forgive();
  }

  /** Starts the count of tries and time again, because the faults so far were the host's and not the file's. */
  forgive(): void {
    this.#sinceMs = undefined;
    this.#tries = 0;
  }

  /** Whether it is time to suspect the Range header itself, while there is time left to try without. */
  get suspectsRange(): boolean {
    return this.faults >= 3 || this.timeouts > 0;
  }

  /** How long the next request may be silent, if an earlier one has used up some of the timeout. */
  get silenceMs(): number | undefined {
    if (this.timeouts === 0 || this.#sinceMs === undefined) return undefined;
    return silenceLeftMs(this.#clock.now() - this.#sinceMs, this.#policy.timeoutMs);
  }

  /** Resolves when it is time to try again, and otherwise rethrows. `sinceMs` is when a call began that failed slowly. */
  async backOff(
    error: unknown,
    signal: AbortSignal,
    known: { sinceMs?: number } & Pick<RequestHistory, 'rangeAt'> = {},
  ): Promise<void> {
    signal.throwIfAborted();
    if (!(error instanceof RangehaulError) || error instanceof HostDown || isPostponed(error)) throw error;
    const gate = error instanceof HostFault ? this.#origin?.waits.gateOf(error.host) : undefined;
    if (error instanceof HeldBack) {
      if (!gate) throw error;
      await this.#waitIfDown(gate, signal);
      return;
    }
    this.#count(error, known.sinceMs);
    if (gate && HOST_FAULTS.includes(faultKindOf(error)) && (await this.#waitIfDown(gate, signal))) return;

    const nowMs = this.#clock.now();
    const decision = decide(error, { ...this.#history(nowMs, gate), rangeAt: known.rangeAt }, this.#policy);
    if (gate && faultKindOf(error) === 'not ready') this.#noteNotReady(error, gate, decision);
    if (decision.action !== 'retry') throw errorFor(decision, error, gate);
    if (decision.atMs > nowMs) await sleep(this.#clock, decision.atMs - nowMs, signal);
  }

  /** Says whether the host was down, and so has been waited for. */
  async #waitIfDown(gate: HostGate, signal: AbortSignal): Promise<boolean> {
    if (!(await gate.isDown(signal))) return false;
    await gate.untilTurn({ tries: this.faults, longestPauseMs: this.#policy.longestPauseMs }, signal);
    this.forgive();
    return true;
  }

  #history(nowMs: number, gate: HostGate | undefined): RequestHistory {
    const sinceMs = this.#sinceMs ?? nowMs;
    const hostHasAnswered = !gate || gate.answeredAtMs > sinceMs;
    return { nowMs, tries: this.#tries, waitedMs: nowMs - sinceMs, jitter: this.#clock.random(), hostHasAnswered };
  }

  #count(error: RangehaulError, sinceMs = error instanceof HostFault ? error.sinceMs : undefined): void {
    this.faults++;
    this.#tries++;
    if (error.code === 'timeout') this.timeouts++;
    this.#sinceMs ??= sinceMs ?? this.#clock.now();
    // This wait may have begun in an earlier invocation.
    if (faultKindOf(error) === 'not ready' && this.#origin)
      this.#sinceMs = this.#origin.waits.fileSinceMs(this.#origin.url);
  }

  #noteNotReady({ problem, retryAtMs = this.#clock.now() }: RangehaulError, gate: HostGate, decision: Decision): void {
    const waitedMs = retryAtMs - (this.#sinceMs ?? retryAtMs);
    if (decision.action === 'fail') this.#origin?.waits.endFileWait(this.#origin.url);
    else if (waitedMs >= 5 * SECOND) gate.tell(`Waiting for ${gate.host} to make a file ready: ${problem}`);
    // The origin is doing as it should, so its Range header is not to be suspected.
    this.progress();
  }
}

/** What is thrown for a request that is not retried now. */
function errorFor(decision: Decision, error: RangehaulError, gate: HostGate | undefined): RangehaulError {
  const { code, message, status } = error;
  if (decision.action === 'pause') return new RangehaulError(code, message, { retryAtMs: decision.untilMs });
  if (decision.action !== 'fail' || !decision.note) return error;
  if (gate && decision.hostDown) return gate.down(error, decision.hostDown, decision.note);
  return new RangehaulError(code, `${message} ${decision.note}`, { cause: error, status });
}
