import { hasCode, RangehaulError, toFailure } from '../errors.js';
import { splitDestination } from '../job/destination.js';
import { dueSteps } from '../job/due.js';
import { keys } from '../job/ledger.js';
import type { Message } from '../job/messages.js';
import { FILES_PER_BATCH, type FileSpec, type Listing } from '../job/records.js';
import type { SourceFile } from '../job/request.js';
import { isLongPause } from '../origin/patience.js';
import { isHttpUrl } from '../origin/url.js';
import type { ListContext, ListedPage } from '../sources/source.js';
import { SECOND } from '../units.js';
import { Catalog } from './catalog.js';
import { ownUrl } from './engine.js';
import { readDamaged } from './report.js';
import { isInterruption, type Shift, Stop } from './shift.js';
import { singleFile } from './single-file.js';
import { StreamedMembers } from './streamed-members.js';

/** Small pages are gathered into batches, but none waits longer than this for the next. */
const GATHER_MS = SECOND;
const MAX_WARNINGS = 20;

/** The coordinator's first step: turn the source into batches of files, and wake the lanes as they are written. */
export async function runListing(shift: Shift): Promise<void> {
  const { ledger, ports } = shift.engine;
  const { id } = shift.job;
  if (!shift.job.listing.isDone) {
    const writer = new BatchWriter(shift);
    try {
      await list(shift, writer);
      await writer.flush({ isDone: true, cursor: undefined });
    } catch (error) {
      shift.signal.throwIfAborted();
      if (isInterruption(error)) throw error;
      // The files listed so far are still fetched. The job fails with this error once they have been.
      await writer.flush(isLongPause(error) ? {} : { isDone: true, error: toFailure(error) });
      if (isLongPause(error)) return shift.handOver(error.retryAtMs);
    }
  }
  const snapshot = await ledger.snapshot(id);
  if (snapshot) await ports.queue.send(dueSteps(snapshot).filter(({ kind }) => kind !== 'list'));
}

async function list(shift: Shift, writer: BatchWriter): Promise<void> {
  const { store, clock } = shift.engine.ports;
  const { request } = shift.job;
  await store.check(splitDestination(request).folder);
  const catalog = await Catalog.for(request);
  await writer.restore(catalog);
  if (request.url !== undefined) return writer.count > 0 ? undefined : writer.add(await singleFile(shift, request.url));

  const damaged = await readDamaged(shift);
  const members = new StreamedMembers(shift);
  shift.onBeat = () => writer.showStreaming(members.bytes);
  let flushedAtMs = 0;
  for await (const page of pagesOf(shift, catalog, writer)) {
    const added = page.files.flatMap((file) => {
      const spec = catalog.add(file);
      if (spec && damaged.has(spec.path as string)) spec.isDamaged = true;
      return spec ? [{ spec, body: spec.outcome ? undefined : file.body }] : [];
    });
    await members.store(added);
    for (const { spec } of added) writer.add(spec);
    // Streamed members are told apart by their place in the stream, so their listing restarts only from its start.
    if (page.cursor !== undefined && !members.hasStreamed) writer.cursor = page.cursor;
    if (writer.waitingCount < FILES_PER_BATCH && clock.now() - flushedAtMs < GATHER_MS) continue;
    members.bytes = 0;
    await shift.engine.ports.queue.send(await writer.flush());
    flushedAtMs = clock.now();
    shift.signal.throwIfAborted();
  }
  if (writer.count === 0)
    writer.warn(catalog.filteredCount > 0 ? 'No file matches the filters.' : 'The source has no files.');
}

async function* pagesOf(shift: Shift, catalog: Catalog, writer: BatchWriter): AsyncGenerator<ListedPage> {
  const { ledger, ports } = shift.engine;
  const { id, request, givenFiles, listing } = shift.job;
  if (givenFiles !== undefined) {
    const files = (await ledger.getLarge<SourceFile[]>(keys.given(id, givenFiles))) ?? [];
    const pageFiles = 4 * FILES_PER_BATCH;
    for (let start = 0; start < files.length; start += pageFiles)
      yield { files: files.slice(start, start + pageFiles) };
    return;
  }
  const context: ListContext = {
    request,
    session: shift.engine.session(shift.job),
    signal: shift.signal,
    cursor: listing.cursor,
    env: ports.env,
    readLocal: ports.readLocal,
    wants: (path) => catalog.wants(path),
    warn: (message) => writer.warn(message),
    deadlineMs: shift.endsAtMs,
  };
  try {
    yield* ports.lister(context);
  } catch (error) {
    const isStuck =
      shift.signal.reason instanceof Stop && shift.signal.reason.why === 'deadline' && !shift.hasProgressed;
    if (!(isStuck && shift.idleHops >= 2) || hasCode(error, 'too_slow')) throw error;
    const message =
      'The source cannot be listed within one invocation, nor taken up where it was left. Run this on one machine.';
    await shift.engine.control.fail(id, toFailure(new RangehaulError('too_slow', message)));
    throw error;
  }
}

/** Batches are written first and counted in the job's row after, so a lane never looks for one that is not there. */
class BatchWriter {
  cursor: string | undefined;
  readonly #shift: Shift;
  readonly #listing: Listing;
  #waiting: FileSpec[] = [];
  #shownBytes = 0;

  constructor(shift: Shift) {
    this.#shift = shift;
    this.#listing = structuredClone(shift.job.listing);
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
    const { engine, job, signal } = this.#shift;
    for (let batch = 0; ; batch++) {
      signal.throwIfAborted();
      const specs = await engine.ledger.specs(job.id, batch);
      if (!specs) return;
      for (const spec of specs) catalog.restore(spec);
      if (batch === this.#listing.batches) this.#count(specs);
    }
  }

  add(spec: FileSpec): void {
    this.#waiting.push(spec);
  }

  warn(message: string): void {
    const { warnings } = this.#listing;
    const warning = message.slice(0, 500);
    if (warnings.includes(warning)) return;
    this.#listing.warningCount++;
    if (warnings.length < MAX_WARNINGS) warnings.push(warning);
  }

  /** Gives the wake-ups for the lanes that have new work. */
  async flush(ending: Partial<Listing> = {}): Promise<Message[]> {
    const { engine, job } = this.#shift;
    const lanes = new Set<number>();
    while (this.#waiting.length > 0) {
      const specs = this.#waiting.splice(0, FILES_PER_BATCH);
      const batch = this.#listing.batches;
      if (!(await engine.ledger.createLarge(keys.batch(job.id, batch), specs))) throw new Stop('superseded');
      this.#count(specs);
      this.#shift.hasProgressed = true;
      lanes.add(batch % job.lanes);
    }
    this.#shift.assertHeld();
    const listing = { ...this.#listing, cursor: this.cursor, streamingBytes: undefined, ...ending };
    await engine.ledger.changeJob(job.id, (row) => {
      const isCurrent =
        row.run === job.run && !row.ending && !row.listing.isDone && row.listing.batches <= listing.batches;
      return isCurrent ? { ...row, listing, state: row.state === 'queued' ? 'running' : row.state } : undefined;
    });
    return [...lanes].map((lane) => ({ kind: 'files', job: job.id, lane }));
  }

  async showStreaming(streamingBytes: number): Promise<void> {
    if (streamingBytes === this.#shownBytes) return;
    this.#shownBytes = streamingBytes;
    await this.#shift.engine.ledger.changeJob(this.#shift.job.id, (row) => {
      return row.listing.isDone ? undefined : { ...row, listing: { ...row.listing, streamingBytes } };
    });
  }

  #count(specs: readonly FileSpec[]): void {
    const listing = this.#listing;
    const { request } = this.#shift.job;
    listing.batches++;
    listing.files += specs.length;
    listing.bytes += specs.reduce((sum, { size = 0 }) => sum + size, 0);
    if (request.headers && !ownUrl(request)) listing.homeUrl ??= specs.find(({ url }) => isHttpUrl(url))?.url;
  }
}
