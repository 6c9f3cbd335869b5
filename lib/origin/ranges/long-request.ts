import type { Clock } from '../../clock.js';
import { SECOND } from '../../units.js';
import type { Flow } from './flow.js';

/** A reply that nobody reads keeps a connection from others, who may be the very ones that its reader waits for. */
const KEEP_MS = 5 * SECOND;

/** Lets one request serve several ranges that follow each other, by keeping its reply open from one to the next. */
export class LongRequest {
  /** How far to ask. It may be lowered at any time. */
  end: number;
  readonly #clock: Clock;
  #kept: { flow: Flow; cancel(): void } | undefined;

  constructor(clock: Clock, end: number) {
    this.#clock = clock;
    this.end = end;
  }

  get isOpen(): boolean {
    return this.#kept !== undefined;
  }

  keep(flow: Flow): void {
    this.close();
    flow.reply.passTo(undefined);
    this.#kept = { flow, cancel: this.#clock.after(KEEP_MS, () => this.close()) };
  }

  /** Gives the kept reply if it goes on at this offset, and otherwise closes it. */
  take(offset: number, signal: AbortSignal): Flow | undefined {
    const flow = this.#release();
    if (flow?.offset === offset && flow.reply.passTo(signal)) return flow;
    flow?.reply.close();
    return undefined;
  }

  close(): void {
    this.#release()?.reply.close();
  }

  #release(): Flow | undefined {
    const kept = this.#kept;
    this.#kept = undefined;
    kept?.cancel();
    return kept?.flow;
  }
}
