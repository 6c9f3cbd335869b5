// Ledger rows as users see them.
import { urlName } from '../origin/announced.js';
import { redactLocation } from '../origin/url.js';
import { grouped } from '../text.js';
import { rootOf } from './destination.js';
import { warningsOn } from './file-warnings.js';
import { hasEnded, type Job, type JobFile } from './job.js';
import { keptBytes } from './kept-bytes.js';
import type { BatchFile, Ledger, Snapshot } from './ledger.js';
import { masked } from './masks.js';
import type { JobRow } from './records.js';
import { onceUnblocked, succeedsSoFar } from './success.js';
import { addTallies, foundSize, outcomeOf } from './tally.js';
import { viewTasks } from './task-rows.js';

/**
 * Its cost is bounded by the number of shards, whatever the number of files. A job that is under way shows the bytes
 * that have come, and one that has stopped shows those that it has kept.
 */
export async function viewJob(
  ledger: Ledger,
  { job, shards, leases, wait, tasks }: Snapshot,
  { interrupted = false }: Pick<Job, 'interrupted'> = {},
): Promise<Job> {
  const { request, listing, end } = job;
  const hasStopped = (job.state === 'paused' || interrupted) && !end;
  const tally = end?.tally ?? addTallies(shards.flatMap(({ settled, current }) => [settled, current]));
  const fannedOut = end ? [] : shards.flatMap((shard) => shard.fannedOut);
  const inFlight = await Promise.all(
    fannedOut.map(async (file) => {
      const row = (await ledger.file(job.id, file))?.value;
      if (row?.state === 'ended') return row.outcome.state === 'done' ? (row.outcome.size ?? 0) : 0;
      if (row?.state !== 'planned') return 0;
      return hasStopped ? keptBytes(ledger, job.id, file, row) : (row.progress?.doneBytes ?? 0);
    }),
  );
  const lostBytes = hasStopped ? shards.reduce((sum, shard) => sum + (shard.streamingBytes ?? 0), 0) : 0;
  const streamed = end || hasStopped ? [] : [...leases.values()].map(({ streamedBytes = 0 }) => streamedBytes);
  const doneBytes = [...inFlight, ...streamed].reduce((sum, bytes) => sum + bytes, tally.doneBytes - lostBytes);
  const streamingBytes = (!end && !hasStopped && listing.streamingBytes) || 0;
  const closing = [...(end?.warnings ?? [])];
  if (end && listing.files > 1 && tally.missing === listing.files)
    closing.push(`None of the ${grouped(listing.files)} files is there. Check their addresses.`);
  const warnings = [...listing.warnings, ...closing];
  const warningCount = listing.warningCount + closing.length + tally.warnings;
  const noteCount = (listing.notes?.length ?? 0) + (tally.notes ?? 0);
  const { added, updated = 0, unchanged = 0, refetched, unverified, knownUnverified, unpublished = 0 } = tally;
  const missing = (tally.missing ?? 0) - unpublished;
  const changes = added !== undefined && {
    added,
    updated,
    unchanged,
    gone: listing.gone?.count ?? 0,
    deleted: end?.deleted ?? 0,
  };
  const view: Job = {
    id: job.id,
    ...(job.dataset !== undefined && { dataset: job.dataset }),
    state: job.state,
    ...(job.ending && !end && (succeedsSoFar(job, onceUnblocked(tally)) ? { finishing: true } : { stopping: true })),
    ...(interrupted && { interrupted }),
    from: redactLocation(
      request.url ?? request.source ?? request.archive ?? (request.rollback ? 'a rollback' : 'a list of files'),
    ),
    // Listeners append the version's folder to it, so it ends in a slash however the caller wrote it.
    to: (request.versioned || request.rollback) && request.url === undefined ? rootOf(request) : request.to,
    createdAt: new Date(job.createdAtMs).toISOString(),
    ...(end && { endedAt: new Date(end.atMs).toISOString() }),
    files: {
      total: listing.files - unpublished,
      done: tally.done,
      skipped: tally.skipped - unpublished,
      failed: tally.failed,
    },
    bytes: {
      total: listing.bytes + tally.foundBytes + streamingBytes,
      done: doneBytes + streamingBytes,
      skipped: tally.skippedBytes,
    },
    ...(changes && { changes }),
    ...(missing > 0 && { missing }),
    ...(request.dryRun && { dryRun: true }),
    ...(refetched && { refetched }),
    ...(unverified && { unverified }),
    ...(knownUnverified && { knownUnverified }),
    ...(end?.version && { version: end.version }),
    ...(end?.release && { release: end.release }),
    ...(job.state === 'cancelled' && job.ending?.successor && { supersededBy: job.ending.successor }),
    ...(!end &&
      wait?.run === job.run && { lastWait: { at: new Date(wait.atMs).toISOString(), message: wait.message } }),
    ...(tasks.length > 0 && { tasks: viewTasks(tasks, !hasStopped && !end) }),
    ...(warningCount > 0 && { warningCount }),
    ...(warnings.length > 0 && { warnings }),
    ...(noteCount > 0 && { noteCount }),
    ...(listing.notes && { notes: listing.notes }),
    ...(end?.error && { error: end.error }),
  };
  return masked(view, job.masks);
}

export function viewFile(job: JobRow, { spec, row: stored }: BatchFile): JobFile {
  const row = stored?.value;
  const plan = row && 'plan' in row ? row.plan : undefined;
  const outcome = outcomeOf(spec, row, job.run);
  const unfinished = hasEnded(job.state) || job.ending ? 'cancelled' : plan ? 'running' : 'queued';
  const { warnings, notes } = warningsOn(spec, outcome ?? { warnings: row?.warnings });
  const size = outcome?.size ?? foundSize(row) ?? spec.size;
  const checksum = outcome?.checksum ?? (outcome?.sent || outcome?.verified === 'none' ? undefined : spec.checksum);
  const view: JobFile = {
    path: spec.path ?? outcome?.path ?? plan?.path ?? urlName(spec.url) ?? '',
    url: redactLocation(spec.url),
    state: outcome?.state ?? unfinished,
    ...(size !== undefined && { size }),
    ...(checksum && { checksum }),
    ...(outcome?.verified && { verified: outcome.verified }),
    ...(outcome?.sent && { sent: outcome.sent }),
    ...(outcome?.change && { change: outcome.change }),
    ...(outcome?.isMissing && { missing: true }),
    ...(outcome?.reason && { reason: outcome.reason }),
    ...(warnings.length > 0 && { warnings }),
    ...(notes.length > 0 && { notes }),
    ...(outcome?.error && { error: outcome.error }),
  };
  return masked(view, job.masks);
}
