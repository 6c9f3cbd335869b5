import { PartLeases } from '../engine/part-leases.js';
import { type Step, Stop } from '../engine/step.js';
import { changeAttempt, isAttempt, withWarning } from '../job/file-rules.js';
import type { MessageOf } from '../job/messages.js';
import type { FileSpec, PlannedFile } from '../job/records.js';
import { type BufferLimits, bufferLimits, hasRoom, isReportDue, nextPart, shouldHandOver } from './decisions.js';
import { HeldParts } from './held-parts.js';
import { type HeldPart, PartMover } from './part-mover.js';
import { PartSurvey } from './part-survey.js';

/** One worker's place on one file: it takes parts, keeps their leases, and reports how far the file has come. */
export class Slot {
  readonly leases: PartLeases;
  readonly survey: PartSurvey;
  readonly mover: PartMover;
  readonly parts: HeldParts;
  /** Warnings on their way to the ledger. */
  readonly notes: Promise<unknown>[] = [];
  /** As of the last heartbeat. */
  file: PlannedFile;
  readonly #step: Step;
  readonly #message: MessageOf<'parts'>;
  readonly #limits: BufferLimits;

  constructor(step: Step, message: MessageOf<'parts'>, file: PlannedFile, spec: FileSpec) {
    this.#step = step;
    this.#message = message;
    this.file = file;
    this.leases = new PartLeases(step, message, file.plan);
    this.parts = new HeldParts(step, file.plan, this.leases);
    this.survey = new PartSurvey(step, file.plan, this.leases);
    this.mover = new PartMover(step, file, spec, this.leases, {
      shouldShare: () => !this.leases.hasFresh || !this.#hasRoom || this.isOutOfTime,
      warn: (warning) => this.#warn(warning),
    });
    this.#limits = bufferLimits(file.plan, this.mover.connectionCount, step.engine.ports.profile.memoryBytes);
  }

  get isOutOfTime(): boolean {
    return shouldHandOver(this.#step.engine.ports.clock.now(), this.#step.endsAtMs, this.parts.lastPartMs);
  }

  /** Leases another part and starts on it, if it should. Says whether it is worth asking again at once. */
  async takePart(): Promise<boolean> {
    const [orphan] = this.survey.toTakeOver;
    const held = this.parts.all.map(({ number }) => number);
    const hasCapacity = this.mover.connections.idleCount > 0 && this.#hasRoom && !this.isOutOfTime;
    const choice = nextPart({ orphan: orphan?.number, held, hasCapacity, hasDigest: this.mover.chain !== undefined });
    if (orphan && choice === 'orphan') {
      this.survey.toTakeOver.shift();
      if (held.includes(orphan.number)) return true;
      if (await this.leases.takeOver(orphan)) this.parts.start(orphan.number, true, (part) => this.#move(part));
      else this.survey.noteRival();
      return true;
    }
    const number = choice === 'fresh' ? await this.leases.claimFresh() : undefined;
    if (number !== undefined) this.parts.start(number, false, (part) => this.#move(part));
    return number !== undefined;
  }

  async heartbeat(): Promise<void> {
    const { ledger, ports } = this.#step.engine;
    const { job, file, attempt, seat: slot } = this.#message;
    const [row] = await Promise.all([ledger.file(job, file), this.parts.renewLeases()]);
    if (!row || !isAttempt(row.value, attempt)) return this.#step.abort(new Stop('superseded'));
    this.file = row.value;
    this.#noteFirstFill();
    const { atMs = 0, freeParts = 0 } = this.file.progress ?? {};
    const isDue = isReportDue(slot, ports.clock.now() - atMs, ports.profile.heartbeatMs);
    const isHelpWanted = slot < freeParts && this.survey.toTakeOver.length === 0;
    if (isDue || isHelpWanted || this.mover.chain) await this.survey.refresh(this.file.progress);
    if (!isDue) return;
    const doneBytes = Math.min(this.file.plan.sizeBytes, this.survey.doneBytes + this.parts.inFlightBytes);
    const { floor, toTakeOver } = this.survey;
    const progress = { atMs: ports.clock.now(), floor, doneBytes, freeParts: toTakeOver.length };
    // If another worker has reported meanwhile, or the finalizer has reopened parts, this report is the one to lose.
    await ledger.put(row.key, { ...this.file, progress }, row);
  }

  get #hasRoom(): boolean {
    return hasRoom(this.#limits, this.parts.count, this.#step.engine.buffers.hasRoomFor(this.file.plan.partBytes));
  }

  async #move(part: HeldPart): Promise<void> {
    await this.mover.move(part, this.#limits.rangesPerPart);
    const doneAtMs = this.mover.chain ? (part.filledAtMs as number) : this.#step.engine.ports.clock.now();
    this.survey.notePart(doneAtMs - part.claimedAtMs);
  }

  /** Parts that wait for the digest are not done, but show already how long the one that holds it up should take. */
  #noteFirstFill(): void {
    if (!this.mover.chain || this.survey.typicalPartMs !== undefined) return;
    for (const { claimedAtMs, filledAtMs } of this.parts.all) {
      if (filledAtMs !== undefined) this.survey.notePart(filledAtMs - claimedAtMs);
    }
  }

  #warn(warning: string): void {
    const noted = changeAttempt(this.#step.engine.ledger, this.#message, (row) => ({
      ...row,
      warnings: withWarning(row.warnings, warning),
    }));
    this.notes.push(noted.catch(() => {}));
  }
}
