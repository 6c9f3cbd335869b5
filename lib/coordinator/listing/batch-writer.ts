import { hasEarlyMembers, noteEarlyMembers, storesEarly } from '../../destination/record/early-members.js';
import { type Said, saidKey } from '../../destination/record/said.js';
import { ownUrl } from '../../engine/engine.js';
import { permitCount } from '../../engine/permits.js';
import { shardCount } from '../../engine/plan.js';
import { type Step, Stop } from '../../engine/step.js';
import { keys } from '../../job/ledger.js';
import type { Message } from '../../job/messages.js';
import { FILES_PER_BATCH, type FileSpec, type Listing, type NewestChoice } from '../../job/records.js';
import { isNamedLikeStore } from '../../origin/host-kinds.js';
import { isValidUrl, parseUrl } from '../../origin/url.js';
import type { WarningMeaning } from '../../sources/source.js';

const MAX_WARNINGS = 20;

/** Batches are written first and counted in the job's row after, so a shard never looks for one that is not there. */
export class BatchWriter {
  cursor: string | undefined;
  /** Absent for a single file, which has no record. */
  said: Said | undefined;
  readonly #step: Step;
  readonly #listing: Listing;
  #waiting: FileSpec[] = [];
  #shownBytes = 0;

  private constructor(step: Step) {
    this.#step = step;
    this.#listing = structuredClone(step.job.listing);
    this.cursor = this.#listing.cursor;
  }

  /** It knows of members that an earlier invocation has stored, even if this one fails at its first call. */
  static async open(step: Step): Promise<BatchWriter> {
    const writer = new BatchWriter(step);
    if (storesEarly(step.job.request) && (await hasEarlyMembers(step))) writer.#listing.wasCutShort = true;
    return writer;
  }

  get count(): number {
    return this.#listing.files + this.#waiting.length;
  }

  get hasBegun(): boolean {
    return this.count > 0 || this.#listing.earlyPages !== undefined || this.#listing.wasCutShort === true;
  }

  get waitingCount(): number {
    return this.#waiting.length;
  }

  /** Goes through the batches of earlier invocations, those too that one wrote but did not live to count. */
  async restore(note: (spec: FileSpec) => void): Promise<void> {
    const { engine, job, signal } = this.#step;
    let batch = 0;
    for await (const specs of engine.ledger.sequence<FileSpec[]>((number) => keys.batch(job.id, number))) {
      signal.throwIfAborted();
      for (const spec of specs) note(spec);
      if (batch++ === this.#listing.batches) this.#count(specs);
    }
  }

  add(spec: FileSpec): void {
    this.#waiting.push(spec);
  }

  /** Gives the URL whose host counts as the source's own. It is settled before any filter, which must not move it. */
  noteHome(files: readonly { url: string }[]): string | undefined {
    const { request } = this.#step.job;
    const first = ownUrl(request) ? undefined : files.find(({ url }) => isValidUrl(url))?.url;
    // A login in the first file's URL serves the others only if the request has headers.
    this.#listing.homeUrl ??= first && (request.headers ? first : parseUrl(first).origin);
    return this.#listing.homeUrl;
  }

  get doubt(): string | undefined {
    return this.#listing.doubt;
  }

  /** For the next flush. */
  note(findings: Pick<Listing, 'gone' | 'recordDamage' | 'turn' | 'unrecordedSinceMs' | 'hadUnverified'>): void {
    Object.assign(this.#listing, findings);
  }

  warn(message: string, { mayLackFiles, once }: WarningMeaning = {}): void {
    const listing = this.#listing;
    const warning = message.slice(0, 500);
    if (mayLackFiles) listing.doubt ??= warning;
    const key = once && !mayLackFiles ? saidKey(once === true ? message : once) : undefined;
    if (key !== undefined && this.said?.has(key)) {
      listing.notes = [...new Set(listing.notes).add(warning)].slice(0, MAX_WARNINGS);
      return;
    }
    if (listing.warnings.includes(warning)) return;
    listing.warningCount++;
    // One that is only counted has not been said.
    if (listing.warnings.length >= MAX_WARNINGS) return;
    listing.warnings.push(warning);
    if (key !== undefined) listing.said = [...(listing.said ?? []), key];
  }

  /** Gives the wake-ups for the shards that have new work. */
  async flush(ending: Partial<Listing> = {}): Promise<Message[]> {
    const { engine, job } = this.#step;
    const shards = new Set<number>();
    // The home comes before any batch, so that no later invocation can choose another.
    if (this.#listing.homeUrl !== job.listing.homeUrl) await this.#keepHome();
    if (this.#listing.batches === 0) await this.#widenForStore();
    while (this.#waiting.length > 0) {
      const specs = this.#waiting.splice(0, FILES_PER_BATCH);
      const batch = this.#listing.batches;
      if (!(await engine.ledger.createLarge(keys.batch(job.id, batch), specs))) throw new Stop('superseded');
      this.#count(specs);
      this.#step.hasProgressed = true;
      shards.add(batch % this.#step.job.lanes);
    }
    this.#step.hasProgressed ||= this.cursor !== this.#listing.cursor;
    this.#step.assertHeld();
    const listing = { ...this.#listing, cursor: this.cursor, streamingBytes: undefined, ...ending };
    await engine.ledger.changeJobInRun(job, (row) => {
      const isCurrent = !row.ending && !row.listing.isDone && row.listing.batches <= listing.batches;
      return isCurrent ? { ...row, listing, state: row.state === 'queued' ? 'running' : row.state } : undefined;
    });
    return [...shards].map((shard) => ({ kind: 'files', job: job.id, lane: shard }));
  }

  /** For members that are about to be stored. */
  async noteEarly(specs: readonly FileSpec[]): Promise<void> {
    const fresh = specs.filter(({ place, outcome }) => place && !outcome);
    if (fresh.length === 0 || !storesEarly(this.#step.job.request)) return;
    this.#listing.earlyPages = await noteEarlyMembers(this.#step, this.#listing.earlyPages ?? 0, fresh);
  }

  /** It is kept before any batch, so that no later invocation can choose otherwise. The cursor was the search's. */
  async keepChoice(choice: NewestChoice): Promise<void> {
    this.#listing.choice = choice;
    this.cursor = undefined;
    this.#step.hasProgressed = true;
    await this.flush();
  }

  async showStreaming(streamingBytes: number): Promise<void> {
    if (streamingBytes === this.#shownBytes) return;
    this.#shownBytes = streamingBytes;
    await this.#step.engine.ledger.changeJob(this.#step.job.id, (row) => {
      return row.listing.isDone ? undefined : { ...row, listing: { ...row.listing, streamingBytes } };
    });
  }

  async #keepHome(): Promise<void> {
    const { homeUrl } = this.#listing;
    await this.#step.engine.ledger.changeJob(this.#step.job.id, (row) => {
      return row.listing.homeUrl ? undefined : { ...row, listing: { ...row.listing, homeUrl } };
    });
    await this.#step.refreshJob();
  }

  /** The number of shards cannot change once there is a batch, so it must allow for the connections to come. */
  async #widenForStore(): Promise<void> {
    const { engine, job } = this.#step;
    const { profile } = engine.ports;
    const lanes = Math.min(
      shardCount({ ...job.request, connections: profile.mostConnections }, profile),
      permitCount(job),
    );
    if (!job.request.findsConnections || lanes <= job.lanes || !isNamedLikeStore(this.#waiting[0]?.url ?? '')) return;
    await engine.ledger.changeJob(job.id, (row) => (row.listing.batches === 0 ? { ...row, lanes } : undefined));
    await this.#step.refreshJob();
  }

  #count(specs: readonly FileSpec[]): void {
    const listing = this.#listing;
    listing.batches++;
    listing.files += specs.length;
    listing.bytes += specs.reduce((sum, { size = 0 }) => sum + size, 0);
  }
}
