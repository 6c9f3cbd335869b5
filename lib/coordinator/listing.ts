import { readDamaged } from '../destination/report.js';
import { type Step, Stop } from '../engine/step.js';
import { hasCode, RangehaulError, toFailure } from '../errors.js';
import { splitDestination } from '../job/destination.js';
import { keys } from '../job/ledger.js';
import { FILES_PER_BATCH } from '../job/records.js';
import type { SourceFile } from '../job/request.js';
import type { ListContext, ListedPage } from '../sources/source.js';
import { SECOND } from '../units.js';
import type { BatchWriter } from './batch-writer.js';
import { Catalog } from './catalog.js';
import { singleFile } from './single-file.js';
import { StreamedMembers } from './streamed-members.js';

/** Small pages are gathered into batches, but none waits longer than this for the next. */
const GATHER_MS = SECOND;

/** Turns the source into batches of files, and wakes the shards as they are written. */
export async function listFiles(step: Step, writer: BatchWriter): Promise<void> {
  const { store, clock } = step.engine.ports;
  const { request } = step.job;
  await store.check(splitDestination(request).folder);
  const catalog = await Catalog.for(request);
  await writer.restore(catalog);
  if (request.url !== undefined) return writer.count > 0 ? undefined : writer.add(await singleFile(step, request.url));

  if (writer.count === 0 && (await store.isEmpty?.(splitDestination(request).folder))) writer.noteEmpty();
  const damaged = await readDamaged(step);
  const members = new StreamedMembers(step);
  step.onBeat = () => writer.showStreaming(members.bytes);
  let flushedAtMs = 0;
  for await (const page of pagesOf(step, catalog, writer)) {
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
    await step.engine.ports.queue.send(await writer.flush());
    flushedAtMs = clock.now();
    step.signal.throwIfAborted();
  }
  if (writer.count === 0)
    writer.warn(catalog.filteredCount > 0 ? 'No file matches the filters.' : 'The source has no files.');
}

async function* pagesOf(step: Step, catalog: Catalog, writer: BatchWriter): AsyncGenerator<ListedPage> {
  const { ledger, ports } = step.engine;
  const { id, request, givenFiles, listing } = step.job;
  if (givenFiles !== undefined) {
    const files = (await ledger.getLarge<SourceFile[]>(keys.given(id, givenFiles))) ?? [];
    const pageFiles = 4 * FILES_PER_BATCH;
    for (let start = 0; start < files.length; start += pageFiles)
      yield { files: files.slice(start, start + pageFiles) };
    return;
  }
  const context: ListContext = {
    request,
    session: step.engine.session(step.job),
    signal: step.signal,
    cursor: listing.cursor,
    env: ports.env,
    presign: ports.presign,
    readLocal: ports.readLocal,
    wants: (path) => catalog.wants(path),
    warn: (message) => writer.warn(message),
    deadlineMs: step.endsAtMs,
  };
  try {
    yield* ports.lister(context);
  } catch (error) {
    const isStuck = step.signal.reason instanceof Stop && step.signal.reason.why === 'deadline' && !step.hasProgressed;
    if (!(isStuck && step.idleHops >= 2) || hasCode(error, 'too_slow')) throw error;
    const message =
      'The source cannot be listed within one invocation, nor taken up where it was left. Run this on one machine.';
    await step.engine.control.fail(id, toFailure(new RangehaulError('too_slow', message)));
    throw error;
  }
}
