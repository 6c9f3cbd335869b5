import type { FileRow, FileSpec, JobRow, Outcome, ShardRow, Tally } from './records.js';

export const NO_FILES: Tally = {
  done: 0,
  skipped: 0,
  failed: 0,
  doneBytes: 0,
  skippedBytes: 0,
  foundBytes: 0,
  warnings: 0,
};

export function addTallies(tallies: readonly Tally[]): Tally {
  return tallies.reduce(
    (sum, tally) => ({
      done: sum.done + tally.done,
      skipped: sum.skipped + tally.skipped,
      failed: sum.failed + tally.failed,
      doneBytes: sum.doneBytes + tally.doneBytes,
      skippedBytes: sum.skippedBytes + tally.skippedBytes,
      foundBytes: sum.foundBytes + tally.foundBytes,
      warnings: sum.warnings + tally.warnings,
      firstFailure: sum.firstFailure ?? tally.firstFailure,
    }),
    NO_FILES,
  );
}

/** How the file has ended as far as this run is concerned. */
export function outcomeOf(spec: FileSpec, row: FileRow | undefined, run: number): Outcome | undefined {
  if (row?.state !== 'ended') return spec.outcome;
  return row.outcome.state === 'failed' && row.run < run ? undefined : row.outcome;
}

/** The size that the origin gave for a file that has not ended. */
export function foundSize(row: FileRow | undefined): number | undefined {
  return row && 'plan' in row ? row.plan.sizeBytes : row?.state === 'queued' ? row.sizeBytes : undefined;
}

export function tallyOf(spec: FileSpec, row: FileRow | undefined, run: number): Tally {
  const outcome = outcomeOf(spec, row, run);
  const sizeBytes = outcome?.size ?? foundSize(row) ?? spec.size ?? 0;
  const tally = { ...NO_FILES, foundBytes: sizeBytes - (spec.size ?? 0) };
  if (!outcome) return tally;
  tally[outcome.state] = 1;
  tally.warnings = (outcome.warnings?.length ?? 0) + (spec.warning ? 1 : 0);
  const isFinal = spec.outcome !== undefined;
  if (outcome.error) tally.firstFailure = { ...outcome.error, path: outcome.path ?? spec.path, isFinal };
  else tally.doneBytes = sizeBytes;
  if (outcome.state === 'skipped') tally.skippedBytes = sizeBytes;
  return tally;
}

/** The shard as this run finds it. One that has failures behind it starts over, to try them again. */
export function shardInRun(job: JobRow, shard: number, row: ShardRow | undefined): ShardRow {
  if (row && (row.run >= job.run || row.settled.failed + row.current.failed === 0)) return row;
  return { run: job.run, nextBatch: shard, settled: NO_FILES, current: NO_FILES, fannedOut: [] };
}
