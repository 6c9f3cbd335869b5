import { filesAtOnce, smallFileBytes } from '../engine/plan.js';
import { type Step, Stop } from '../engine/step.js';
import { type BatchFile, keys } from '../job/ledger.js';
import type { ShardRow } from '../job/records.js';
import type { Row } from '../job/rows.js';
import { shardInRun } from '../job/tally.js';
import { isLongPause } from '../origin/retry.js';
import { BatchWindow } from './batch-window.js';
import { fanOut, plannedRow } from './fan-out.js';
import { processFile } from './process-file.js';
import { mayStartFile, shouldHandOver } from './shard-decisions.js';

/** One share of a job's files. Each file is pending, then active, then planned if workers are to fetch it. */
export class Shard {
  readonly #step: Step;
  readonly #window: BatchWindow;
  readonly #pending: BatchFile[] = [];
  readonly #active = new Map<BatchFile, { task: Promise<void>; doneBytes: number; sizeBytes?: number }>();
  readonly #planned = new Set<BatchFile>();
  #row: Pick<Row<ShardRow>, 'key'> & Partial<Row<ShardRow>>;
  /** A host has asked for a wait that is too long to sit through. */
  #restUntilMs: number | undefined;
  #slowestFileMs = 0;

  private constructor(step: Step, number: number, row: Row<ShardRow> | undefined) {
    this.#step = step;
    this.#row = row ?? { key: keys.shard(step.job.id, number) };
    this.#window = new BatchWindow(step, shardInRun(step.job, number, row?.value));
  }

  static async open(step: Step, number: number): Promise<Shard> {
    return new Shard(step, number, await step.engine.ledger.get<ShardRow>(keys.shard(step.job.id, number)));
  }

  async run(): Promise<void> {
    try {
      await this.#work();
    } catch (error) {
      this.#step.abort(error);
      throw error;
    } finally {
      await Promise.all([...this.#active.values()].map(({ task }) => task));
      this.#window.close();
      await this.#report();
    }
  }

  async hasMissedNews(batches: number): Promise<boolean> {
    if (this.#window.canOpen(batches) && this.#pending.length === 0) return true;
    const before = this.#planned.size;
    await this.#refreshPlanned();
    return this.#planned.size < before;
  }

  async #work(): Promise<void> {
    const step = this.#step;
    let isReportDue = false;
    step.onBeat = async () => {
      isReportDue = true;
    };
    for (;;) {
      const { notifications } = step.notifier;
      step.signal.throwIfAborted();
      if (isReportDue) {
        isReportDue = false;
        await this.#refreshPlanned();
        await this.#report();
      }
      const areWorkersFull = await fanOut(step, [...this.#planned]);
      this.#sortPlanned();
      this.#window.advance();
      const isEnding =
        this.#restUntilMs !== undefined || shouldHandOver(step.engine.ports.clock.now(), step, this.#slowestFileMs);
      while (!areWorkersFull && !isEnding && this.#mayStartNext()) this.#start(this.#pending.shift() as BatchFile);
      // Planned files can be anywhere in the window, and must be seen even while many others are waiting.
      if (!isEnding && this.#window.canOpen(step.job.listing.batches)) {
        for (const file of await this.#window.openNext()) this.#sort(file);
        continue;
      }
      if (step.notifier.notifications !== notifications) continue;
      if (this.#active.size === 0) return isEnding ? step.handOver(this.#restUntilMs) : undefined;
      await step.notifier.wait(step.signal);
    }
  }

  #mayStartNext(): boolean {
    const next = this.#pending[0]?.spec;
    if (!next) return false;
    const { engine, job } = this.#step;
    const hasMemory = engine.buffers.hasRoomFor(Math.min(next.size ?? Infinity, smallFileBytes(job.request)));
    return mayStartFile({ activeFiles: this.#active.size, mostFiles: filesAtOnce(job), hasMemory });
  }

  #start(file: BatchFile): void {
    const step = this.#step;
    const { clock } = step.engine.ports;
    const startedAtMs = clock.now();
    const task = processFile(step, file, {
      openMember: (member, name) => this.#window.openMember(file, member, name),
      onBytes: (doneBytes, sizeBytes) => Object.assign(this.#active.get(file) ?? {}, { doneBytes, sizeBytes }),
    })
      .then(() => {
        step.hasProgressed = true;
        this.#slowestFileMs = Math.max(this.#slowestFileMs, clock.now() - startedAtMs);
        this.#sort(file);
      })
      .catch((error: unknown) => {
        if (isLongPause(error)) this.#restUntilMs = Math.max(this.#restUntilMs ?? 0, error.retryAtMs);
        else step.abort(error);
      })
      .finally(() => {
        this.#active.delete(file);
        step.notifier.notify();
      });
    this.#active.set(file, { task, doneBytes: 0 });
  }

  #sort(file: BatchFile): void {
    if (plannedRow(file)) return void this.#planned.add(file);
    this.#planned.delete(file);
    if (file.row?.value.state === 'faulted') this.#pending.unshift(file);
    else if (!this.#window.hasEnded(file)) this.#pending.push(file);
  }

  /** Whenever a planned file's row is read, it may turn out to have ended or faulted. */
  #sortPlanned(): void {
    for (const file of this.#planned) this.#sort(file);
  }

  get #withWorkers(): BatchFile[] {
    return [...this.#planned].filter((file) => plannedRow(file)?.value.woken);
  }

  async #refreshPlanned(): Promise<void> {
    const { engine, job } = this.#step;
    await Promise.all(
      this.#withWorkers.map(async (file) => {
        file.row = await engine.ledger.file(job.id, file.index);
      }),
    );
    this.#sortPlanned();
  }

  async #report(): Promise<void> {
    const { engine, job } = this.#step;
    this.#window.advance();
    const { nextBatch, settled, tally } = this.#window;
    const current = { ...tally };
    for (const [file, { doneBytes, sizeBytes = doneBytes }] of this.#active) {
      if (this.#window.hasEnded(file)) continue;
      current.doneBytes += doneBytes;
      if (file.spec.size === undefined) current.foundBytes += sizeBytes;
    }
    const state = { run: job.run, nextBatch, settled, current, fannedOut: this.#withWorkers.map(({ index }) => index) };
    if (JSON.stringify(state) === JSON.stringify(this.#row.value)) return;
    const written = await engine.ledger.put(this.#row.key, state, this.#row);
    if (!written) throw new Stop('superseded');
    this.#row = written;
  }
}
