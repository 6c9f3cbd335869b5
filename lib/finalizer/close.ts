import { isOfCopier } from '../destination/copier.js';
import { handOverParts } from '../destination/inheritance.js';
import { likelyPath, ownOutcome } from '../destination/outcomes.js';
import { abortUpload, nameOf, registered } from '../destination/uploads.js';
import { shareFor } from '../engine/shares.js';
import type { Step } from '../engine/step.js';
import type { Failure } from '../errors.js';
import { locationOf } from '../job/destination.js';
import { dueSteps, leaseKeyOf } from '../job/due.js';
import { changeAttempt, hostOf, shardOf } from '../job/file-rules.js';
import { hasChangedAnything, type Job } from '../job/job.js';
import { isHeld } from '../job/leases.js';
import { type BatchFile, keys, type Snapshot } from '../job/ledger.js';
import type { Closing, FileRow, JobRow, LeaseRow, Tally } from '../job/records.js';
import { succeedsSoFar } from '../job/success.js';
import { addTallies, NO_FILES, outcomeOf, tallyOf } from '../job/tally.js';
import { viewJob } from '../job/views.js';

/** Marks a job whose work is all done as ending, unless it has been paused or resumed meanwhile. */
export async function beginEnding(step: Step): Promise<boolean> {
  const { ledger } = step.engine;
  const snapshot = await ledger.snapshot(step.job.id);
  if (!snapshot || dueSteps(snapshot)[0]?.kind !== 'close') return false;
  const job = await ledger.changeJobInRun(snapshot.job, (row) =>
    row.ending ? undefined : { ...row, ending: { atMs: step.engine.ports.clock.now() } },
  );
  return job.ending !== undefined && job.run === step.job.run;
}

/** Waits for every other step to notice the ending, or to lose its lease, so that nothing lands afterwards. */
export async function untilAlone(step: Step): Promise<Snapshot> {
  const { ledger, ports } = step.engine;
  const { id } = step.job;
  const own = leaseKeyOf({ kind: 'close', job: id }).sort;
  const isBusy = (leases: Map<string, LeaseRow>): boolean =>
    [...leases].some(([name, lease]) => name !== own && isHeld(lease, ports.clock.now(), ports.presence));
  for (let waitMs = 5; ; waitMs = Math.min(2 * waitMs, ports.profile.heartbeatMs / 2)) {
    const uploads = (await registered(step)).map(nameOf);
    const slots = uploads.flatMap(({ user, attempt }) =>
      typeof user === 'number' ? [ledger.slots(id, user, attempt)] : [],
    );
    const areWorkersBusy = (await Promise.all(slots)).some(isBusy);
    const snapshot = (await ledger.snapshot(id)) as Snapshot;
    if (!areWorkersBusy && !isBusy(snapshot.leases)) return snapshot;
    await step.notifier.wait(step.signal, waitMs);
    step.signal.throwIfAborted();
  }
}

/** Aborts the job's open uploads, or hands them to its successor. The finalizer's own copies stay open. */
export async function discardFileUploads(step: Step): Promise<void> {
  const { ledger } = step.engine;
  for (const row of (await registered(step)).filter((each) => !isOfCopier(each))) {
    const { user: file, attempt } = nameOf(row);
    step.assertHeld();
    const isGone = (await handOverParts(step, row)) || (await abortUpload(step, row.value));
    if (typeof file === 'number') {
      const [spec, planned] = await Promise.all([ledger.spec(step.job.id, file), ledger.file(step.job.id, file)]);
      const path = row.value.location.slice(locationOf(step.job.request, '').length);
      await noticeIfStored(step, { index: file, spec, row: planned }, path);
      await changeAttempt(ledger, { job: step.job.id, file, attempt }, ({ run, plan }) => ({
        state: 'queued',
        run,
        attempt,
        sizeBytes: plan.sizeBytes,
      }));
    }
    if (isGone) await ledger.delete(row.key);
  }
}

/** A step may have made a file visible and been stopped before it could say so. Gives the row if it had. */
async function noticeIfStored(
  step: Step,
  { index, spec, row: known }: BatchFile,
  path: string,
): Promise<FileRow | undefined> {
  const { job, engine } = step;
  const outcome = await ownOutcome(
    step,
    spec,
    path,
    known && 'plan' in known.value ? known.value.plan.writer : undefined,
  );
  if (!outcome) return undefined;
  return engine.ledger.update<FileRow>(keys.file(job.id, index), (row) => {
    return row?.state === 'ended' && row.run === job.run
      ? undefined
      : { state: 'ended', run: job.run, attempt: row?.attempt ?? 0, outcome };
  });
}

export async function finalTally(step: Step, { job, shards }: Snapshot): Promise<Tally> {
  if (!job.listing.mustRecheck && shards.every(({ nextBatch }) => nextBatch >= job.listing.batches))
    return addTallies(shards.map(({ settled }) => settled));
  // The job was cut short, so the shards may not have counted all that they did, nor recorded the files they were on.
  // Those are the first unfinished ones of each host.
  const { profile } = step.engine.ports;
  const hostLimit = job.request.findsConnections ? profile.mostConnections : undefined;
  const atOnce = shareFor(job, profile, { hostLimit }).filesAtOnce;
  const looks = new Map<string, number>();
  const mayLook = (group: string, most: number): boolean => {
    const count = (looks.get(group) ?? 0) + 1;
    looks.set(group, count);
    return count <= most;
  };
  const isAmongFirst = ({ index, spec }: BatchFile): boolean =>
    mayLook(`${shardOf(job, index)} ${hostOf(spec)}`, atOnce) && mayLook(`${shardOf(job, index)}`, 4 * atOnce);
  const mayHaveBeenOn = (file: BatchFile): boolean =>
    !outcomeOf(file.spec, file.row?.value, job.run) && (file.row?.value.run === job.run || isAmongFirst(file));
  let tally = NO_FILES;
  for await (const files of step.engine.ledger.batches(job)) {
    const tallies = files.map(async (file) => {
      const { spec, row } = file;
      const noticed = mayHaveBeenOn(file) ? await noticeIfStored(step, file, likelyPath(step, spec)) : undefined;
      return tallyOf(spec, noticed ?? row?.value, job.run);
    });
    tally = addTallies([tally, ...(await Promise.all(tallies))]);
  }
  return tally;
}

export function ended(job: JobRow, tally: Tally, closing: Closing, atMs: number): JobRow {
  const { listing, ending = {} } = job;
  const isComplete = succeedsSoFar(job, tally);
  const end = { ...closing, atMs, tally, isAnnounced: false };
  if (ending.isCancelled && !isComplete) return { ...job, state: 'cancelled', end: { ...end, error: undefined } };
  const isOnlyBlocked = tally.failed > 0 && tally.failed === tally.blocked;
  const own = isComplete || isOnlyBlocked ? closing.error : undefined;
  const error = isComplete ? own : (ending.error ?? listing.error ?? own ?? filesError(job, tally));
  return { ...job, state: error ? 'failed' : 'succeeded', end: { ...end, error } };
}

function filesError({ request, listing }: JobRow, { failed, firstFailure, unpublished = 0 }: Tally): Failure {
  const { code = 'internal', message = 'Some files were never started.', path, isFinal } = firstFailure ?? {};
  if (request.url !== undefined) return { code, message };
  const advice =
    isFinal || code === 'unsupported' || code === 'damaged_archive' ? '' : ' Resume the job to retry them.';
  return {
    code,
    message: `${failed} of ${listing.files - unpublished} files failed.${advice} For example, ${path}: ${message}`,
  };
}

export async function announce(step: Step): Promise<void> {
  const { ledger, ports } = step.engine;
  const snapshot = await ledger.snapshot(step.job.id);
  if (!snapshot?.job.end || snapshot.job.end.isAnnounced) return;
  const { id, run, state, callbackToken, end } = snapshot.job;
  const job = await viewJob(ledger, snapshot);
  await ports.events.jobEnded(job, callbackToken);
  if (snapshot.job.schedule !== undefined) await reportStaleness(step, snapshot.job.schedule, job);
  ports.log.info('Job ended', { job: id, dataset: job.dataset, state, code: end.error?.code, version: end.version });
  await ledger.changeJobInRun(snapshot.job, (row) => ({ ...row, end: { ...end, isAnnounced: true } }));
  await ledger.delete(keys.active(id, run));
}

/** Logs how long a schedule has changed nothing, counted from its first run. Each run renews the row. */
async function reportStaleness({ engine, job: { request } }: Step, schedule: string, job: Job): Promise<void> {
  const { clock, log } = engine.ports;
  const hasChanged = hasChangedAnything(job, request);
  const changedAtMs = await engine.ledger.update<number>(keys.schedule(schedule), (earlier) => {
    return hasChanged || earlier === undefined ? clock.now() : earlier;
  });
  if (job.state === 'succeeded') log.unchangedFor(schedule, clock.now() - (changedAtMs as number));
}
