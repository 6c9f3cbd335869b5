import type { Step } from '../engine/step.js';
import { hasCode } from '../errors.js';
import { locationOf } from '../job/destination.js';
import type { WriteOptions } from '../job/ports.js';
import type { JobRow } from '../job/records.js';
import { DAMAGED_PATH, decodeLines, encodeLines, REPORT_PATH, type ReportEntry } from '../job/report-format.js';
import { viewFile } from '../job/views.js';
import { NameTable } from './name-table.js';
import { discardUploads, openUpload, persist, unnumbered } from './uploads.js';

const MAX_WRITES = 4;

function hasReport({ request }: JobRow): boolean {
  return request.source !== undefined || (request.url ?? request.archive) === undefined;
}

/** What is there and can be read. Damage, or no right to read, must not stop the sync that would mend it. */
async function* readOwnFile<T extends { path: string }>(step: Step, path: string): AsyncGenerator<T> {
  const location = locationOf(step.job.request, path);
  try {
    const chunks = await step.engine.ports.store.read(location, step.signal);
    if (chunks) yield* decodeLines<T>(chunks, location);
  } catch (error) {
    if (!hasCode(error, 'invalid_list', 'write_denied', 'write_failed')) throw error;
  }
}

/** The paths that `verify` found damaged. */
export async function readDamaged(step: Step): Promise<Set<string>> {
  const paths = new Set<string>();
  if (hasReport(step.job)) for await (const { path } of readOwnFile(step, DAMAGED_PATH)) paths.add(path);
  return paths;
}

/** Writes the job's files into the destination's report, and strikes those that it has repaired off the damaged. */
export async function writeReport(step: Step): Promise<void> {
  const { job } = step;
  if (!hasReport(job) || job.listing.files === 0) return;
  const damaged = await readDamaged(step);
  const damagedBefore = damaged.size;
  await writeOwnFile(step, REPORT_PATH, () => mergedEntries(step, damaged));
  if (damaged.size < damagedBefore)
    await writeOwnFile(step, DAMAGED_PATH, () => [...damaged].map((path) => ({ path })));
}

async function writeOwnFile(step: Step, path: string, entries: () => AsyncIterable<object> | object[]): Promise<void> {
  const { job, engine } = step;
  const { clock, store } = engine.ports;
  const location = locationOf(job.request, path);
  const write = async (): Promise<void> => {
    const name = unnumbered(step, 'report');
    const lines = (): AsyncIterable<Uint8Array> =>
      encodeLines({ job: job.id, writtenAt: new Date(clock.now()).toISOString() }, entries());
    const register: WriteOptions['register'] = (open) => openUpload(step, name, location, open);
    step.assertHeld();
    try {
      await store.write(
        location,
        lines,
        { contentType: 'application/x-ndjson', kmsKeyId: job.request.kmsKeyId, register },
        step.signal,
      );
    } finally {
      await discardUploads(step, name.user, name.attempt + 1);
    }
  };
  for (let tries = 1; ; tries++) {
    try {
      return await persist(step, write);
    } catch (error) {
      // Each run writes to the same name, so after a commit whose answer was lost nothing tells whose file is there.
      if (!hasCode(error, 'upload_gone') || tries === MAX_WRITES) throw error;
    }
  }
}

/** A sync never deletes, so what earlier ones stored stays in the report unless this one has a later word on it. */
async function* mergedEntries(step: Step, damaged: Set<string>): AsyncGenerator<ReportEntry> {
  const { job, engine } = step;
  const reported = new NameTable();
  /** Files that were left as they were, of which the earlier report may know more. */
  const unsure = new Map<string, ReportEntry>();
  for await (const file of engine.ledger.files(job)) {
    const entry = viewFile(job, file);
    if (entry.state === 'cancelled') continue;
    if (entry.state === 'done') damaged.delete(entry.path);
    reported.claim(entry.path, 1);
    if (entry.state === 'skipped' && entry.verified && (entry.verified === 'none' || !entry.checksum))
      unsure.set(entry.path, entry);
    else yield entry;
  }
  for await (const earlier of readOwnFile<ReportEntry>(step, REPORT_PATH)) {
    const entry = unsure.get(earlier.path);
    // One that nothing vouches for may have been damaged since, and its earlier entry is what would show that.
    const isBetter = entry && !earlier.error && (entry.verified === 'none' || entry.size === earlier.size);
    if (isBetter) Object.assign(entry, { size: earlier.size, checksum: earlier.checksum, verified: earlier.verified });
    if (!reported.get(earlier.path) && !earlier.error) yield earlier;
  }
  yield* unsure.values();
}
