import { readDamaged } from '../destination/report.js';
import { isInterruption, type Shift, Stop } from '../engine/step.js';
import { hasCode, RangehaulError, toFailure } from '../errors.js';
import { splitDestination } from '../job/destination.js';
import { dueSteps } from '../job/due.js';
import { keys } from '../job/ledger.js';
import { FILES_PER_BATCH } from '../job/records.js';
import type { SourceFile } from '../job/request.js';
import { isLongPause } from '../origin/retry.js';
import type { ListContext, ListedPage } from '../sources/source.js';
import { SECOND } from '../units.js';
import { BatchWriter } from './batch-writer.js';
import { Catalog } from './catalog.js';
import { singleFile } from './single-file.js';
import { StreamedMembers } from './streamed-members.js';

/** Small pages are gathered into batches, but none waits longer than this for the next. */
const GATHER_MS = SECOND;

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

  if (writer.count === 0 && (await store.isEmpty?.(splitDestination(request).folder))) writer.noteEmpty();
  const damaged = await readDamaged(shift);
  const members = new StreamedMembers(shift);
  shift.onBeat = () => writer.showStreaming(members.bytes);
  let flushedAtMs = 0;
  for await (const page of pagesOf(shift, catalog, writer)) {
    const added = page.files.flatMap((file) => {
      const spec = catalog.add(file);
      if (spec) writer.assertOneArchive(spec);
      if (spec && damaged.has(spec.path as string)) spec.isDamaged = true;
      return spec ? [{ spec, body: spec.outcome ? undefined : file.body }] : [];
    });
    await members.store(added);
    for (const { spec } of added) writer.add(spec);
    if (page.cursor !== undefined) writer.cursor = page.cursor;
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
