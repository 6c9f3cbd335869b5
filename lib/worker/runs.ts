import type { Loan } from '../engine/buffer-pool.js';
import type { PartLeases } from '../engine/part-leases.js';
import { partExtent } from '../engine/plan.js';
import type { Step } from '../engine/step.js';
import type { Plan } from '../job/records.js';
import { LongRequest } from '../origin/ranges/long-request.js';
import type { Span } from './decisions.js';
import type { HeldPart, HeldParts } from './held-parts.js';

/** `first` is the next part that it will lease. */
interface Run extends Span {
  request: LongRequest;
  /** Memory for the parts to come. */
  reserved: Loan[];
  isBetweenParts: boolean;
}

interface RunHooks {
  move(part: HeldPart, request: LongRequest): Promise<void>;
  /** Whether a run should go on to its next part, and whether there is memory for that. */
  shouldGoOn(): boolean;
  hasRoom(): boolean;
  /** A run has been broken off before these parts. */
  onLeft(rest: Span): void;
}

/**
 * One worker's runs. A run takes parts that follow each other from one request, and hands each on as it fills. It
 * leases a part only when it gets there, so whoever leases one first has cut the run short.
 */
export class Runs {
  readonly #step: Step;
  readonly #plan: Plan;
  readonly #leases: PartLeases;
  readonly #parts: HeldParts;
  readonly #hooks: RunHooks;
  readonly #tasks = new Map<Run, Promise<void>>();

  constructor(step: Step, plan: Plan, leases: PartLeases, parts: HeldParts, hooks: RunHooks) {
    this.#step = step;
    this.#plan = plan;
    this.#leases = leases;
    this.#parts = parts;
    this.#hooks = hooks;
  }

  get count(): number {
    return this.#tasks.size;
  }

  /** Each of these keeps its connection for its next part. */
  get betweenParts(): number {
    return this.#all.filter(({ isBetweenParts }) => isBetweenParts).length;
  }

  get reservedParts(): number {
    return this.#all.reduce((sum, { reserved }) => sum + reserved.length, 0);
  }

  /** What they have yet to reach. */
  get ahead(): readonly Span[] {
    return this.#all;
  }

  leadsTo(number: number): boolean {
    return this.#runTo(number) !== undefined;
  }

  /** Another has leased this part. */
  cutAt(number: number): void {
    const run = this.#runTo(number);
    if (!run) return;
    run.end = number;
    run.request.end = this.#offsetOf(number);
    while (run.reserved.length > number - run.first) run.reserved.pop()?.giveBack();
  }

  /**
   * The first part is leased already. A run that must wait for the digest `reserves` its memory, as far as there is
   * any: its parts cannot give theirs back, and it would stand still with its request open.
   */
  start({ first, end }: Span, { isUrgent, reserves }: { isUrgent: boolean; reserves: boolean }): void {
    const { buffers, ports } = this.#step.engine;
    const { partBytes } = this.#plan;
    this.cutAt(first);
    const request = new LongRequest(ports.clock, this.#offsetOf(end));
    const run: Run = { first: first + 1, end, request, reserved: [], isBetweenParts: false };
    const part = this.#startPart(run, first, isUrgent);
    while (reserves && run.reserved.length < end - run.first && buffers.hasRoomFor(partBytes))
      run.reserved.push(buffers.borrow(partBytes));
    this.#tasks.set(run, this.#carry(run, part));
  }

  /** Resolves when none is left. They end when the parts are aborted. */
  async settle(): Promise<void> {
    await Promise.all(this.#tasks.values());
  }

  get #all(): Run[] {
    return [...this.#tasks.keys()];
  }

  async #carry(run: Run, firstPart: HeldPart): Promise<void> {
    try {
      for (let part = firstPart; (await part.filled) && run.first < run.end; ) {
        run.isBetweenParts = true;
        await this.#untilRoom(run, part);
        const number = run.first;
        if (number >= run.end) return;
        if (!this.#hooks.shouldGoOn()) return this.#hooks.onLeft(run);
        run.first++;
        if (run.reserved.length === 0) run.reserved.push(this.#step.engine.buffers.borrow(this.#plan.partBytes));
        if (!(await this.#leases.takeOver({ number }))) return;
        run.isBetweenParts = false;
        run.reserved.pop()?.giveBack();
        part = this.#startPart(run, number, run.request.isOpen);
      }
    } catch (error) {
      this.#parts.scope.abort(error);
    } finally {
      run.request.close();
      for (const loan of run.reserved) loan.giveBack();
      this.#tasks.delete(run);
      this.#step.notifier.notify();
    }
  }

  /** A run can always have the buffer back that its last part had. */
  async #untilRoom(run: Run, last: HeldPart): Promise<void> {
    const { signal } = this.#parts.scope;
    const mustWait = (): boolean => run.reserved.length === 0 && !this.#hooks.hasRoom() && this.#parts.has(last);
    while (!signal.aborted && mustWait() && this.#hooks.shouldGoOn()) await this.#step.notifier.wait(signal);
    signal.throwIfAborted();
  }

  #startPart({ request }: Run, number: number, isUrgent: boolean): HeldPart {
    return this.#parts.start(number, isUrgent, (part) => this.#hooks.move(part, request));
  }

  #runTo(number: number): Run | undefined {
    return this.#all.find(({ first, end }) => first <= number && number < end);
  }

  /** In the source. */
  #offsetOf(number: number): number {
    return this.#plan.sourceOffset + Math.min(this.#plan.sizeBytes, partExtent(this.#plan, number).offset);
  }
}
