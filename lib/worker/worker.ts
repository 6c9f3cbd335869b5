import { PartLeases, PartLost } from '../engine/part-leases.js';
import { LEAST_BUFFERS, partCount, partExtent } from '../engine/plan.js';
import { isInterruption, type Shift, Stop } from '../engine/step.js';
import { RangehaulError, toFailure } from '../errors.js';
import { changeAttempt, faulted, isAttempt, laneStepFor, withWarning } from '../job/file-rules.js';
import type { Message } from '../job/messages.js';
import type { FileSpec, PlannedFile } from '../job/records.js';
import { isLongPause } from '../origin/retry.js';
import { Scope } from '../signals.js';
import { formatSize } from '../units.js';
import { isWorthPausingFor, outage } from './outage.js';
import { type HeldPart, PartMover } from './part-mover.js';
import { PartSurvey } from './part-survey.js';

/** These seats stay to the end, to take over from the slow and the dead. The others leave when they run out of parts. */
const LINGERING_SEATS = 4;
/** Invocations in a row in which bytes came but no part was filled. */
const MAX_FRUITLESS_HOPS = 3;
const MOST_PARTS_FOR_DIGEST = 4;

type PartsStep = Extract<Message, { kind: 'parts' }>;

export async function runWorker(shift: Shift, step: PartsStep): Promise<void> {
  const { ledger } = shift.engine;
  const [row, spec] = await Promise.all([ledger.file(step.job, step.file), ledger.spec(step.job, step.file)]);
  if (isAttempt(row?.value, step.attempt)) await new Worker(shift, step, row.value, spec).run();
}

/** Leases parts in ascending order, as its connections and memory allow, until none is left or its time is nearly up. */
class Worker {
  readonly #shift: Shift;
  readonly #step: PartsStep;
  readonly #leases: PartLeases;
  readonly #survey: PartSurvey;
  readonly #mover: PartMover;
  readonly #scope: Scope;
  readonly #held = new Map<number, HeldPart & { task: Promise<void> }>();
  readonly #background: Promise<unknown>[] = [];
  #file: PlannedFile;
  /** From lease to done, waiting for the digest included. */
  #lastPartMs = 0;
  /** The most of any one part that has arrived, as a share of it. */
  #mostFilled = 0;

  constructor(shift: Shift, step: PartsStep, file: PlannedFile, spec: FileSpec) {
    this.#shift = shift;
    this.#step = step;
    this.#file = file;
    this.#scope = new Scope(shift.signal);
    this.#leases = new PartLeases(shift, step, file.plan);
    this.#survey = new PartSurvey(shift, file.plan, this.#leases);
    this.#mover = new PartMover(shift, file, spec, this.#leases, {
      shouldShare: () => !this.#leases.hasFresh || !this.#hasRoom() || this.#isWindingDown(),
      warn: (warning) => {
        const noted = changeAttempt(shift.engine.ledger, step, (row) => ({
          ...row,
          warnings: withWarning(row.warnings, warning),
        }));
        this.#background.push(noted.catch(() => {}));
      },
    });
  }

  async run(): Promise<void> {
    const shift = this.#shift;
    shift.onBeat = () => this.#beat();
    try {
      await this.#survey.refresh(this.#file.progress);
      await this.#work();
    } catch (error) {
      this.#scope.abort(error);
      await this.#settle();
      if (isLongPause(error)) shift.handOver(error.retryAtMs);
      else if (this.#isTooSlow(error)) await this.#fault(this.#tooSlow());
      else if (isInterruption(error)) throw error;
      else if (isWorthPausingFor(error, shift, this.#file.plan)) throw outage(error);
      else await this.#fault(error);
    } finally {
      shift.onBeat = async () => {};
      this.#mover.chain?.close();
    }
  }

  async #work(): Promise<void> {
    const { bell, engine } = this.#shift;
    const { job, file, seat } = this.#step;
    for (;;) {
      const { rings } = bell;
      this.#scope.signal.throwIfAborted();
      if (await this.#takeAnother()) continue;
      if (this.#held.size === 0) {
        await Promise.all(this.#background);
        if (this.#isSpare()) return;
        await this.#survey.refresh(this.#file.progress);
        if (this.#survey.isComplete) return engine.ports.queue.send([{ kind: 'commit', job, file }]);
        if (this.#isWindingDown()) return this.#shift.handOver();
        if (this.#survey.toTakeOver.length > 0) continue;
        if (seat >= LINGERING_SEATS) return;
      }
      if (bell.rings === rings) await bell.wait(this.#scope.signal);
    }
  }

  /** Enough others will see to what is left. If every worker looked for itself, they would swamp the partition. */
  #isSpare(): boolean {
    return !this.#leases.hasFresh && this.#step.seat >= LINGERING_SEATS + (this.#file.progress?.freeParts ?? Infinity);
  }

  async #takeAnother(): Promise<boolean> {
    const { toTakeOver } = this.#survey;
    const [orphan] = toTakeOver;
    const hasCapacity = this.#mover.connections.idleCount > 0 && this.#hasRoom() && !this.#isWindingDown();
    // A part that the digest needs before this worker's own is taken whatever the memory: it is what frees them.
    const isInTheWay =
      orphan && this.#mover.chain && orphan.number < Math.min(...this.#held.keys()) && this.#held.size > 0;
    if (orphan && (hasCapacity || isInTheWay)) {
      toTakeOver.shift();
      if (this.#held.has(orphan.number)) return true;
      if (await this.#leases.takeOver(orphan)) this.#start(orphan.number, true);
      else this.#survey.noteRival();
      return true;
    }
    const number = hasCapacity ? await this.#leases.claimFresh() : undefined;
    if (number !== undefined) this.#start(number, false);
    return number !== undefined;
  }

  #hasRoom(): boolean {
    const { buffers, ports } = this.#shift.engine;
    const { partBytes } = this.#file.plan;
    const assuredParts = partBytes * LEAST_BUFFERS > ports.profile.memoryBytes ? LEAST_BUFFERS : 1;
    if (this.#held.size < assuredParts) return true;
    return this.#held.size < this.#mostParts() && buffers.hasRoomFor(partBytes);
  }

  /** Where workers share a digest, more parts would only wait for it, and be lost with their holder. */
  #mostParts(): number {
    const mostParts = 2 * this.#mover.connectionCount + 2;
    return this.#mover.chain && this.#file.plan.workers > 1 ? Math.min(mostParts, MOST_PARTS_FOR_DIGEST) : mostParts;
  }

  /** A part taken now would not be done before the deadline. */
  #isWindingDown(): boolean {
    return this.#shift.engine.ports.clock.now() + 1.5 * this.#lastPartMs > this.#shift.endsAtMs;
  }

  /** With fewer buffers or parts than connections, several ranges fill each part. */
  #rangesPerPart(): number {
    const { plan } = this.#file;
    const buffers = Math.min(this.#mostParts(), this.#shift.engine.ports.profile.memoryBytes / plan.partBytes);
    const fillingBuffers = Math.max(1, 0.6 * buffers);
    return Math.ceil(this.#mover.connectionCount / Math.min(fillingBuffers, Math.ceil(partCount(plan) / plan.workers)));
  }

  #start(number: number, isUrgent: boolean): void {
    const nowMs = this.#shift.engine.ports.clock.now();
    const scope = new Scope(this.#scope.signal);
    const part: HeldPart = { number, scope, claimedAtMs: nowMs, renewedAtMs: nowMs, isUrgent, filledBytes: 0 };
    this.#held.set(number, Object.assign(part, { task: this.#carry(part) }));
  }

  async #carry(part: HeldPart): Promise<void> {
    const { clock } = this.#shift.engine.ports;
    try {
      await this.#mover.move(part, this.#rangesPerPart());
      this.#lastPartMs = clock.now() - part.claimedAtMs;
      this.#survey.notePart(this.#mover.chain ? (part.filledAtMs as number) - part.claimedAtMs : this.#lastPartMs);
      this.#shift.hasProgressed = true;
    } catch (error) {
      // A worker that has lost the part, or cannot tell, has no say in the file's fate, whatever it ran into.
      const reason = await this.#leases.release(part.number).then(
        () => error,
        (unreleased: unknown) => unreleased,
      );
      if (!(reason instanceof PartLost)) this.#scope.abort(reason);
    } finally {
      this.#mostFilled = Math.max(
        this.#mostFilled,
        part.filledBytes / partExtent(this.#file.plan, part.number).sizeBytes,
      );
      part.scope.close();
      this.#held.delete(part.number);
      this.#shift.bell.ring();
    }
  }

  async #settle(): Promise<void> {
    await Promise.all([...[...this.#held.values()].map(({ task }) => task), ...this.#background]);
  }

  async #beat(): Promise<void> {
    const { ledger, ports } = this.#shift.engine;
    const { clock, profile } = ports;
    const [row] = await Promise.all([ledger.file(this.#step.job, this.#step.file), this.#renewLeases()]);
    if (!row || !isAttempt(row.value, this.#step.attempt)) return this.#shift.abort(new Stop('superseded'));
    this.#file = row.value;
    this.#noteFirstFill();
    const { seat } = this.#step;
    const { atMs = 0, freeParts = 0 } = this.#file.progress ?? {};
    // The lowest seat that is filled does the reporting, so that a hundred workers do not all read the same parts.
    const isReportDue = clock.now() - atMs >= profile.heartbeatMs * (1 + Math.log2(1 + seat));
    const isHelpWanted = seat < freeParts && this.#survey.toTakeOver.length === 0;
    if (isReportDue || isHelpWanted || this.#mover.chain) await this.#survey.refresh(this.#file.progress);
    if (!isReportDue) return;
    const inFlightBytes = [...this.#held.values()].reduce(
      (sum, part) => sum + (part.isStored ? 0 : part.filledBytes),
      0,
    );
    const doneBytes = Math.min(this.#file.plan.sizeBytes, this.#survey.doneBytes + inFlightBytes);
    const { floor, toTakeOver } = this.#survey;
    // If another worker has reported meanwhile, or the finalizer has reopened parts, this report is the one to lose.
    await ledger.put(
      row.key,
      { ...this.#file, progress: { atMs: clock.now(), floor, doneBytes, freeParts: toTakeOver.length } },
      row,
    );
  }

  /** Parts that wait for the digest are not done, but show already how long the one that holds it up should take. */
  #noteFirstFill(): void {
    if (!this.#mover.chain || this.#survey.typicalPartMs !== undefined) return;
    for (const { claimedAtMs, filledAtMs } of this.#held.values()) {
      if (filledAtMs !== undefined) this.#survey.notePart(filledAtMs - claimedAtMs);
    }
  }

  async #renewLeases(): Promise<void> {
    const { clock, profile } = this.#shift.engine.ports;
    const due = [...this.#held.values()].filter(
      (part) => !part.isStored && clock.now() - part.renewedAtMs > profile.leaseMs / 3,
    );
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

  #isTooSlow(error: unknown): boolean {
    const isFruitless =
      error instanceof Stop && error.why === 'deadline' && this.#mostFilled > 0 && this.#mostFilled < 1;
    const hasOthersProgressed = this.#survey.floor > 1 && this.#file.plan.workers > 1;
    return isFruitless && !hasOthersProgressed && this.#shift.idleHops >= MAX_FRUITLESS_HOPS;
  }

  #tooSlow(): RangehaulError {
    const size = formatSize(this.#file.plan.partBytes);
    const message = `A part of ${size} does not arrive within one invocation. Use a smaller part size, or run this on one machine.`;
    return new RangehaulError('too_slow', message);
  }

  /** The lane decides what to try next. */
  async #fault(error: unknown): Promise<void> {
    const fault = { ...toFailure(error), wasRanged: true, mixed: this.#mover.mixed };
    await changeAttempt(this.#shift.engine.ledger, this.#step, (row) => faulted(row, this.#shift.job.run, fault));
    await this.#shift.engine.ports.queue.send([laneStepFor(this.#shift.job, this.#step.file)]);
  }
}
