import type { MemberReader } from '../archive/members.js';
import type { Engine, Invocation } from '../engine/engine.js';
import { filesAtOnce, smallFileBytes } from '../engine/plan.js';
import { Shift, Stop } from '../engine/step.js';
import { dueSteps } from '../job/due.js';
import { type BatchFile, keys } from '../job/ledger.js';
import type { Message } from '../job/messages.js';
import type { LaneRow, Member, Tally } from '../job/records.js';
import type { Row } from '../job/rows.js';
import { addTallies, laneInRun, outcomeOf, tallyOf } from '../job/tally.js';
import { isLongPause } from '../origin/retry.js';
import { fanOut, plannedRow } from './fan-out.js';
import { takeUp } from './process-file.js';

/** How many batches a lane may have open, so that one slow file does not leave it idle. */
const WINDOW = 4;

type FilesStep = Extract<Message, { kind: 'files' }>;

interface OpenBatch {
  number: number;
  files: BatchFile[];
  /** At least this many of its first files have ended. */
  endedCount: number;
  members?: Promise<MemberReader>;
}

/**
 * The coordinator's second step. A lane goes through its share of the batches: it stores small files itself and plans
 * large ones. When only those are left it sleeps, and the end of each wakes it.
 */
export async function runLane(engine: Engine, step: FilesStep, invocation: Invocation): Promise<void> {
  let lane: Lane | undefined;
  const hasRun = await Shift.run(engine, step, invocation, (shift) => {
    lane = new Lane(shift, step.lane);
    return lane.run();
  });
  const snapshot = hasRun && (await engine.ledger.snapshot(step.job));
  if (!snapshot || !lane) return;
  // A wake-up that came while the lease was held has been dropped, so look for what it would have said.
  const due = dueSteps(snapshot).filter(({ kind }) => kind === 'close');
  if (await lane.hasMissedNews(snapshot.job.listing.batches))
    due.push({ kind: 'files', job: step.job, lane: step.lane });
  if (due.length > 0) await engine.ports.queue.send(due);
}

class Lane {
  readonly #shift: Shift;
  readonly #number: number;
  readonly #window: OpenBatch[] = [];
  readonly #pending: { file: BatchFile; batch: OpenBatch }[] = [];
  readonly #active = new Map<BatchFile, { task: Promise<void>; doneBytes: number; sizeBytes?: number }>();
  readonly #planned = new Map<BatchFile, OpenBatch>();
  #row: Row<LaneRow> | undefined;
  #state: LaneRow;
  #restUntilMs: number | undefined;
  #isBeatDue = false;
  #slowestFileMs = 0;

  constructor(shift: Shift, number: number) {
    this.#shift = shift;
    this.#number = number;
    this.#state = laneInRun(shift.job, number, undefined);
  }

  async run(): Promise<void> {
    const shift = this.#shift;
    this.#row = await shift.engine.ledger.get<LaneRow>(keys.lane(shift.job.id, this.#number));
    this.#state = laneInRun(shift.job, this.#number, this.#row?.value);
    shift.onBeat = async () => {
      this.#isBeatDue = true;
    };
    try {
      await this.#work();
    } catch (error) {
      shift.abort(error);
      throw error;
    } finally {
      await Promise.all([...this.#active.values()].map(({ task }) => task));
      for (const batch of this.#window) this.#closeMembers(batch);
      await this.#report();
    }
  }

  async hasMissedNews(batches: number): Promise<boolean> {
    if (this.#window.length < WINDOW && this.#nextToOpen() < batches && this.#pending.length === 0) return true;
    const before = this.#planned.size;
    await this.#refreshPlanned();
    return this.#planned.size < before;
  }

  async #work(): Promise<void> {
    const shift = this.#shift;
    for (;;) {
      const { rings } = shift.bell;
      shift.signal.throwIfAborted();
      if (this.#isBeatDue) {
        this.#isBeatDue = false;
        await this.#refreshPlanned();
        await this.#report();
      }
      const isFanFull = await fanOut(shift, [...this.#planned.keys()]);
      this.#sortPlanned();
      this.#settleBatches();
      const isEnding = this.#restUntilMs !== undefined || this.#isWindingDown();
      while (!isFanFull && !isEnding && this.#hasCapacity()) this.#start();
      if (!isEnding && (await this.#openNextBatch())) continue;
      if (shift.bell.rings !== rings) continue;
      if (this.#active.size === 0) return isEnding ? shift.handOver(this.#restUntilMs) : undefined;
      await shift.bell.wait(shift.signal);
    }
  }

  #isWindingDown(): boolean {
    const { engine, startedAtMs, endsAtMs } = this.#shift;
    return engine.ports.clock.now() + Math.min(this.#slowestFileMs, (endsAtMs - startedAtMs) / 10) > endsAtMs;
  }

  #hasCapacity(): boolean {
    const next = this.#pending[0]?.file.spec;
    if (!next) return false;
    const { engine, job } = this.#shift;
    const likelyBytes = Math.min(next.size ?? Infinity, smallFileBytes(job.request));
    return this.#active.size < 2 || (this.#active.size < filesAtOnce(job) && engine.buffers.hasRoomFor(likelyBytes));
  }

  #nextToOpen(): number {
    return this.#state.nextBatch + this.#window.length * this.#shift.job.lanes;
  }

  async #openNextBatch(): Promise<boolean> {
    const { engine, job } = this.#shift;
    const number = this.#nextToOpen();
    // Planned files can be anywhere in the window, and must be seen even while many others are waiting.
    if (this.#window.length >= WINDOW || number >= job.listing.batches) return false;
    const batch: OpenBatch = { number, files: await engine.ledger.batch(job.id, number), endedCount: 0 };
    this.#window.push(batch);
    for (const file of batch.files) this.#sort(file, batch);
    return true;
  }

  #hasEnded({ spec, row }: BatchFile): boolean {
    return outcomeOf(spec, row?.value, this.#shift.job.run) !== undefined;
  }

  #sort(file: BatchFile, batch: OpenBatch): void {
    if (plannedRow(file)) return void this.#planned.set(file, batch);
    this.#planned.delete(file);
    if (file.row?.value.state === 'faulted') this.#pending.unshift({ file, batch });
    else if (!this.#hasEnded(file)) this.#pending.push({ file, batch });
  }

  async #refreshPlanned(): Promise<void> {
    const { engine, job } = this.#shift;
    const started = [...this.#planned.keys()].filter((file) => plannedRow(file)?.value.woken);
    await Promise.all(
      started.map(async (file) => {
        file.row = await engine.ledger.file(job.id, file.index);
      }),
    );
    this.#sortPlanned();
  }

  /** Whenever a planned file's row is read, it may turn out to have ended or faulted. */
  #sortPlanned(): void {
    for (const [file, batch] of this.#planned) this.#sort(file, batch);
  }

  #start(): void {
    const next = this.#pending.shift();
    if (!next) return;
    const { file, batch } = next;
    const shift = this.#shift;
    const { clock } = shift.engine.ports;
    const startedAtMs = clock.now();
    const task = takeUp(shift, file, {
      openMember: (member, name) => this.#openMember(batch, file, member, name),
      onBytes: (doneBytes, sizeBytes) => Object.assign(this.#active.get(file) ?? {}, { doneBytes, sizeBytes }),
    })
      .then(() => {
        shift.hasProgressed = true;
        this.#slowestFileMs = Math.max(this.#slowestFileMs, clock.now() - startedAtMs);
        this.#sort(file, batch);
      })
      .catch((error: unknown) => {
        if (isLongPause(error)) this.#restUntilMs = Math.max(this.#restUntilMs ?? 0, error.retryAtMs);
        else shift.abort(error);
      })
      .finally(() => {
        this.#active.delete(file);
        shift.bell.ring();
      });
    this.#active.set(file, { task, doneBytes: 0 });
  }

  async #openMember(
    batch: OpenBatch,
    { spec }: BatchFile,
    member: Member,
    name: string,
  ): Promise<AsyncIterable<Uint8Array>> {
    const { engine, job, signal } = this.#shift;
    batch.members ??= import('../archive/members.js').then(({ MemberReader }) => {
      const wanted = batch.files.flatMap((file) =>
        file.spec.member && !this.#hasEnded(file) ? [file.spec.member] : [],
      );
      return new MemberReader(engine.session(job), spec, wanted, engine.ports.env);
    });
    return (await batch.members).open(member, spec.size ?? 0, name, signal);
  }

  #closeMembers({ members }: OpenBatch): void {
    members?.then((reader) => reader.close()).catch(() => {});
  }

  #settleBatches(): void {
    for (let first = this.#window[0]; first && this.#isFinished(first); first = this.#window[0]) {
      const settled = addTallies([this.#state.settled, this.#tally(first.files)]);
      this.#state = { ...this.#state, settled, nextBatch: first.number + this.#shift.job.lanes };
      this.#shift.hasProgressed = true;
      this.#closeMembers(first);
      this.#window.shift();
    }
  }

  /** This is asked after every file, so it goes on from where it stopped. */
  #isFinished(batch: OpenBatch): boolean {
    const { files } = batch;
    while (batch.endedCount < files.length && this.#hasEnded(files[batch.endedCount] as BatchFile)) batch.endedCount++;
    return batch.endedCount === files.length;
  }

  #tally(files: readonly BatchFile[]): Tally {
    return addTallies(files.map(({ spec, row }) => tallyOf(spec, row?.value, this.#shift.job.run)));
  }

  async #report(): Promise<void> {
    const { engine, job } = this.#shift;
    this.#settleBatches();
    const current = { ...this.#tally(this.#window.flatMap(({ files }) => files)) };
    for (const [file, { doneBytes, sizeBytes = doneBytes }] of this.#active) {
      if (this.#hasEnded(file)) continue;
      current.doneBytes += doneBytes;
      if (file.spec.size === undefined) current.foundBytes += sizeBytes;
    }
    const fannedOut = [...this.#planned.keys()]
      .filter((file) => plannedRow(file)?.value.woken)
      .map(({ index }) => index);
    const state = { ...this.#state, run: job.run, current, fannedOut };
    if (JSON.stringify(state) === JSON.stringify(this.#row?.value)) return;
    this.#row = await engine.ledger.put(keys.lane(job.id, this.#number), state, this.#row);
    if (!this.#row) throw new Stop('superseded');
  }
}
