import type { MemberReader } from '../archive/members.js';
import type { Step } from '../engine/step.js';
import type { BatchFile } from '../job/ledger.js';
import type { Member, ShardRow, Tally } from '../job/records.js';
import { addTallies, outcomeOf, tallyOf } from '../job/tally.js';

/** How many batches a shard may have open, so that one slow file does not leave it idle. */
const MAX_OPEN = 4;

interface OpenBatch {
  files: BatchFile[];
  /** At least this many of its first files have ended. */
  endedCount: number;
  members?: Promise<MemberReader>;
}

/** The batches that a shard is on, and the tally of those that it has finished. */
export class BatchWindow {
  /** The first batch that has an unfinished file. */
  nextBatch: number;
  settled: Tally;
  readonly #step: Step;
  readonly #open: OpenBatch[] = [];

  constructor(step: Step, { nextBatch, settled }: ShardRow) {
    this.#step = step;
    this.nextBatch = nextBatch;
    this.settled = settled;
  }

  /** Of the open batches. */
  get tally(): Tally {
    return this.#tally(this.#open.flatMap(({ files }) => files));
  }

  canOpen(batches: number): boolean {
    return this.#open.length < MAX_OPEN && this.#nextToOpen < batches;
  }

  async openNext(): Promise<BatchFile[]> {
    const files = await this.#step.engine.ledger.batch(this.#step.job.id, this.#nextToOpen);
    this.#open.push({ files, endedCount: 0 });
    return files;
  }

  hasEnded({ spec, row }: BatchFile): boolean {
    return outcomeOf(spec, row?.value, this.#step.job.run) !== undefined;
  }

  /** Moves on past the batches whose files have all ended. */
  advance(): void {
    for (let first = this.#open[0]; first && this.#isFinished(first); first = this.#open[0]) {
      this.settled = addTallies([this.settled, this.#tally(first.files)]);
      this.nextBatch += this.#step.job.lanes;
      this.#step.hasProgressed = true;
      closeMembers(first);
      this.#open.shift();
    }
  }

  /** The members of one batch share a reader, which fetches neighbours together. */
  async openMember(file: BatchFile, member: Member, name: string): Promise<AsyncIterable<Uint8Array>> {
    const { engine, job, signal } = this.#step;
    const batch = this.#open.find(({ files }) => files.includes(file)) as OpenBatch;
    batch.members ??= import('../archive/members.js').then(({ MemberReader }) => {
      const wanted = batch.files.flatMap((each) =>
        each.spec.member && !this.hasEnded(each) ? [each.spec.member] : [],
      );
      return new MemberReader(engine.session(job), file.spec, wanted, engine.ports.presign);
    });
    return (await batch.members).open(member, file.spec.size ?? 0, name, signal);
  }

  close(): void {
    for (const batch of this.#open) closeMembers(batch);
  }

  get #nextToOpen(): number {
    return this.nextBatch + this.#open.length * this.#step.job.lanes;
  }

  /** This is asked after every file, so it goes on from where it stopped. */
  #isFinished(batch: OpenBatch): boolean {
    const { files } = batch;
    while (batch.endedCount < files.length && this.hasEnded(files[batch.endedCount] as BatchFile)) batch.endedCount++;
    return batch.endedCount === files.length;
  }

  #tally(files: readonly BatchFile[]): Tally {
    return addTallies(files.map(({ spec, row }) => tallyOf(spec, row?.value, this.#step.job.run)));
  }
}

function closeMembers({ members }: OpenBatch): void {
  members?.then((reader) => reader.close()).catch(() => {});
}
