import { type PartLeases, PartLost } from '../engine/part-leases.js';
import { partExtent } from '../engine/plan.js';
import type { Step } from '../engine/step.js';
import type { Plan } from '../job/records.js';
import { Scope } from '../signals.js';

export interface HeldPart {
  number: number;
  /** Aborts this part alone. */
  scope: Scope;
  claimedAtMs: number;
  renewedAtMs: number;
  /** It goes before others that wait for a connection: it was taken over, or its request is open already. */
  isUrgent: boolean;
  filledBytes: number;
  filledAtMs?: number;
  /** Says whether all its bytes came. */
  filled: Promise<boolean>;
  onFilled(isFull: boolean): void;
  isStored?: boolean;
}

/** The parts that one worker has leased, each with the task that is moving it. */
export class HeldParts {
  /** Aborts every part. A part's fault does that too. */
  readonly scope: Scope;
  /** From lease to done, waiting for the digest included. */
  lastPartMs = 0;
  /** The most of any one part that has arrived, as a share of it. */
  mostFilled = 0;
  readonly #step: Step;
  readonly #plan: Plan;
  readonly #leases: PartLeases;
  readonly #tasks = new Map<HeldPart, Promise<void>>();

  constructor(step: Step, plan: Plan, leases: PartLeases) {
    this.scope = new Scope(step.signal);
    this.#step = step;
    this.#plan = plan;
    this.#leases = leases;
  }

  get all(): HeldPart[] {
    return [...this.#tasks.keys()];
  }

  get count(): number {
    return this.#tasks.size;
  }

  get inFlightBytes(): number {
    return this.all.reduce((sum, part) => sum + (part.isStored ? 0 : part.filledBytes), 0);
  }

  has(part: HeldPart): boolean {
    return this.#tasks.has(part);
  }

  start(number: number, isUrgent: boolean, move: (part: HeldPart) => Promise<void>): HeldPart {
    const nowMs = this.#step.engine.ports.clock.now();
    const scope = new Scope(this.scope.signal);
    let onFilled: HeldPart['onFilled'] = () => {};
    const filled = new Promise<boolean>((resolve) => {
      onFilled = resolve;
    });
    const part = { number, scope, claimedAtMs: nowMs, renewedAtMs: nowMs, isUrgent, filledBytes: 0, filled, onFilled };
    this.#tasks.set(part, this.#carry(part, move));
    return part;
  }

  async renewLeases(): Promise<void> {
    const { clock, profile } = this.#step.engine.ports;
    const due = this.all.filter((part) => !part.isStored && clock.now() - part.renewedAtMs > profile.leaseMs / 3);
    await Promise.all(
      due.map(async (part) => {
        try {
          await this.#leases.renew(part.number);
          part.renewedAtMs = clock.now();
        } catch (error) {
          if (!(error instanceof PartLost)) throw error;
          part.scope.abort(error);
        }
      }),
    );
  }

  /** Resolves when every part is done or has been given back. */
  async settle(): Promise<void> {
    await Promise.all(this.#tasks.values());
  }

  async #carry(part: HeldPart, move: (part: HeldPart) => Promise<void>): Promise<void> {
    try {
      await move(part);
      this.lastPartMs = this.#step.engine.ports.clock.now() - part.claimedAtMs;
      this.#step.hasProgressed = true;
    } catch (error) {
      // A worker that has lost the part, or cannot tell, has no say in the file's fate, whatever it ran into.
      const reason = await this.#leases.release(part.number).then(
        () => error,
        (unreleased: unknown) => unreleased,
      );
      if (!(reason instanceof PartLost)) this.scope.abort(reason);
    } finally {
      this.mostFilled = Math.max(this.mostFilled, part.filledBytes / partExtent(this.#plan, part.number).sizeBytes);
      part.onFilled(false);
      part.scope.close();
      this.#tasks.delete(part);
      this.#step.notifier.notify();
    }
  }
}
