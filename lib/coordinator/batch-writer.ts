import { ownUrl } from '../engine/engine.js';
import { type Step, Stop } from '../engine/step.js';
import { RangehaulError } from '../errors.js';
import { keys } from '../job/ledger.js';
import type { Message } from '../job/messages.js';
import { FILES_PER_BATCH, type FileSpec, type Listing } from '../job/records.js';
import { differenceBetween, type Version } from '../origin/placement.js';
import { isHttpUrl, redactUrl } from '../origin/url.js';
import type { Catalog } from './catalog.js';

const MAX_WARNINGS = 20;

/** Batches are written first and counted in the job's row after, so a shard never looks for one that is not there. */
export class BatchWriter {
  cursor: string | undefined;
  readonly #step: Step;
  readonly #listing: Listing;
  #waiting: FileSpec[] = [];
  #shownBytes = 0;
  #archive: Version | undefined;

  constructor(step: Step) {
    this.#step = step;
    this.#listing = structuredClone(step.job.listing);
    this.cursor = this.#listing.cursor;
  }

  get count(): number {
    return this.#listing.files + this.#waiting.length;
  }

  get waitingCount(): number {
    return this.#waiting.length;
  }

  /** Goes through the batches of earlier invocations, those too that one wrote but did not live to count. */
  async restore(catalog: Catalog): Promise<void> {
    const { engine, job, signal } = this.#step;
    for (let batch = 0; ; batch++) {
      signal.throwIfAborted();
      const specs = await engine.ledger.specs(job.id, batch);
      if (!specs) return;
      for (const spec of specs) {
        catalog.restore(spec);
        this.#archive ??= archiveOf(spec);
      }
      if (batch === this.#listing.batches) this.#count(specs);
    }
  }

  /** A listing that starts over must not put a new archive's members beside the old one's, under other names. */
  assertOneArchive(spec: FileSpec): void {
    const seen = archiveOf(spec);
    if (!seen || !this.#archive || !differenceBetween(this.#archive, seen)) return;
    const message = `${redactUrl(spec.url)} has changed since this job began to list it. Start a new job to extract it.`;
    throw new RangehaulError('source_changed', message);
  }

  add(spec: FileSpec): void {
    this.#waiting.push(spec);
  }

  noteEmpty(): void {
    this.#listing.wasEmpty = true;
  }

  warn(message: string): void {
    const { warnings } = this.#listing;
    const warning = message.slice(0, 500);
    if (warnings.includes(warning)) return;
    this.#listing.warningCount++;
    if (warnings.length < MAX_WARNINGS) warnings.push(warning);
  }

  /** Gives the wake-ups for the shards that have new work. */
  async flush(ending: Partial<Listing> = {}): Promise<Message[]> {
    const { engine, job } = this.#step;
    const shards = new Set<number>();
    while (this.#waiting.length > 0) {
      const specs = this.#waiting.splice(0, FILES_PER_BATCH);
      const batch = this.#listing.batches;
      if (!(await engine.ledger.createLarge(keys.batch(job.id, batch), specs))) throw new Stop('superseded');
      this.#count(specs);
      this.#step.hasProgressed = true;
      shards.add(batch % job.lanes);
    }
    this.#step.hasProgressed ||= this.cursor !== this.#listing.cursor;
    this.#step.assertHeld();
    const listing = { ...this.#listing, cursor: this.cursor, streamingBytes: undefined, ...ending };
    await engine.ledger.changeJob(job.id, (row) => {
      const isCurrent =
        row.run === job.run && !row.ending && !row.listing.isDone && row.listing.batches <= listing.batches;
      return isCurrent ? { ...row, listing, state: row.state === 'queued' ? 'running' : row.state } : undefined;
    });
    return [...shards].map((shard) => ({ kind: 'files', job: job.id, lane: shard }));
  }

  async showStreaming(streamingBytes: number): Promise<void> {
    if (streamingBytes === this.#shownBytes) return;
    this.#shownBytes = streamingBytes;
    await this.#step.engine.ledger.changeJob(this.#step.job.id, (row) => {
      return row.listing.isDone ? undefined : { ...row, listing: { ...row.listing, streamingBytes } };
    });
  }

  #count(specs: readonly FileSpec[]): void {
    const listing = this.#listing;
    const { request } = this.#step.job;
    listing.batches++;
    listing.files += specs.length;
    listing.bytes += specs.reduce((sum, { size = 0 }) => sum + size, 0);
    if (request.headers && !ownUrl(request)) listing.homeUrl ??= specs.find(({ url }) => isHttpUrl(url))?.url;
  }
}

function archiveOf({ member, place }: FileSpec): Version | undefined {
  return (member ?? place)?.archive;
}
