import { likelyPath } from '../coordinator/attempt.js';
import { ownOutcome } from '../coordinator/process-file.js';
import { writeReport } from '../destination/report.js';
import { abortUpload, nameOf, registered } from '../destination/uploads.js';
import { filesAtOnce } from '../engine/plan.js';
import { isInterruption, type Shift } from '../engine/step.js';
import { type Failure, toFailure } from '../errors.js';
import { locationOf } from '../job/destination.js';
import { dueSteps, leaseKeyOf } from '../job/due.js';
import { changeAttempt, laneOf } from '../job/file-rules.js';
import { isHeld } from '../job/leases.js';
import { type BatchFile, keys, type Snapshot } from '../job/ledger.js';
import type { FileRow, JobRow, LeaseRow, Tally } from '../job/records.js';
import { addTallies, NO_FILES, outcomeOf, tallyOf } from '../job/tally.js';
import { viewJob } from '../job/views.js';

/** The finalizer's last step. It leaves no open upload, writes the report, and only then gives the job a final state. */
export async function runClose(shift: Shift): Promise<void> {
  const { ledger, ports } = shift.engine;
  const { id } = shift.job;
  if (!shift.job.end) {
    if (!(await beginEnding(shift))) return;
    const snapshot = await untilAlone(shift);
    shift.job = snapshot.job;
    await discardAllUploads(shift);
    const tally = await finalTally(shift, snapshot);
    const reportError = await writeReport(shift).then(undefined, (error: unknown) => {
      if (isInterruption(error)) throw error;
      return toFailure(error);
    });
    shift.assertHeld();
    await ledger.changeJob(id, (job) =>
      job.end || job.run !== shift.job.run ? undefined : ended(job, tally, reportError ?? undefined, ports.clock.now()),
    );
  }
  await announce(shift);
}

/** Marks a job whose work is all done as ending, unless it has been paused or resumed meanwhile. */
async function beginEnding(shift: Shift): Promise<boolean> {
  const { ledger } = shift.engine;
  const snapshot = await ledger.snapshot(shift.job.id);
  if (!snapshot || dueSteps(snapshot)[0]?.kind !== 'close') return false;
  const { id, run } = snapshot.job;
  const job = await ledger.changeJob(id, (row) => (row.ending || row.run !== run ? undefined : { ...row, ending: {} }));
  return job.ending !== undefined && job.run === shift.job.run;
}

/** Waits for every other step to notice the ending, or to lose its lease, so that nothing lands afterwards. */
async function untilAlone(shift: Shift): Promise<Snapshot> {
  const { ledger, ports } = shift.engine;
  const { id } = shift.job;
  const own = leaseKeyOf({ kind: 'close', job: id }).sort;
  const isBusy = (leases: Map<string, LeaseRow>): boolean =>
    [...leases].some(([name, lease]) => name !== own && isHeld(lease, ports.clock.now(), ports.presence));
  for (let waitMs = 5; ; waitMs = Math.min(2 * waitMs, ports.profile.heartbeatMs / 2)) {
    const uploads = (await registered(shift)).map(nameOf);
    const seats = uploads.flatMap(({ user, attempt }) =>
      typeof user === 'number' ? [ledger.seats(id, user, attempt)] : [],
    );
    const areWorkersBusy = (await Promise.all(seats)).some(isBusy);
    const snapshot = (await ledger.snapshot(id)) as Snapshot;
    if (!areWorkersBusy && !isBusy(snapshot.leases)) return snapshot;
    await shift.bell.wait(shift.signal, waitMs);
    shift.signal.throwIfAborted();
  }
}

async function discardAllUploads(shift: Shift): Promise<void> {
  const { ledger } = shift.engine;
  for (const row of await registered(shift)) {
    const { user: file, attempt } = nameOf(row);
    shift.assertHeld();
    await abortUpload(shift, row.value);
    if (typeof file === 'number') {
      await noticeIfStored(shift, file, row.value.location.slice(locationOf(shift.job.request, '').length));
      await changeAttempt(ledger, { job: shift.job.id, file, attempt }, ({ run, plan }) => ({
        state: 'queued',
        run,
        attempt,
        sizeBytes: plan.sizeBytes,
      }));
    }
    await ledger.delete(row.key);
  }
}

/** A step may have made a file visible and been stopped before it could say so. Gives the row if it had. */
async function noticeIfStored(shift: Shift, file: number, path: string): Promise<FileRow | undefined> {
  const { job, engine } = shift;
  const outcome = await ownOutcome(shift, path);
  if (!outcome) return undefined;
  return engine.ledger.update<FileRow>(keys.file(job.id, file), (row) => {
    return row?.state === 'ended' && row.run === job.run
      ? undefined
      : { state: 'ended', run: job.run, attempt: row?.attempt ?? 0, outcome };
  });
}

async function finalTally(shift: Shift, { job, lanes }: Snapshot): Promise<Tally> {
  if (lanes.every(({ nextBatch }) => nextBatch >= job.listing.batches))
    return addTallies(lanes.map(({ settled }) => settled));
  // The job was cut short, so the lanes may not have counted all that they did, nor recorded the files they were on.
  const looksLeft = lanes.map(() => filesAtOnce(job));
  const mayHaveBeenOn = ({ index, spec, row }: BatchFile): boolean =>
    !outcomeOf(spec, row?.value, job.run) &&
    (row?.value.run === job.run || (looksLeft[laneOf(job, index)] as number)-- > 0);
  let tally = NO_FILES;
  for await (const files of shift.engine.ledger.batches(job)) {
    const tallies = files.map(async (file) => {
      const { index, spec, row } = file;
      const noticed = mayHaveBeenOn(file) ? await noticeIfStored(shift, index, likelyPath(shift, spec)) : undefined;
      return tallyOf(spec, noticed ?? row?.value, job.run);
    });
    tally = addTallies([tally, ...(await Promise.all(tallies))]);
  }
  return tally;
}

function ended(job: JobRow, tally: Tally, reportError: Failure | undefined, atMs: number): JobRow {
  const { listing, ending = {} } = job;
  const isComplete = listing.isDone && !listing.error && tally.done + tally.skipped === listing.files;
  // A cancellation that comes when every file is there has nothing left to stop.
  if (!isComplete && ending.isCancelled)
    return { ...job, state: 'cancelled', end: { atMs, tally, isAnnounced: false } };
  const error = isComplete ? reportError : (ending.error ?? listing.error ?? filesError(job, tally));
  return { ...job, state: error ? 'failed' : 'succeeded', end: { atMs, tally, error, isAnnounced: false } };
}

function filesError({ request, listing }: JobRow, { failed, firstFailure }: Tally): Failure {
  const { code = 'internal', message = 'Some files were not taken up.', path, isFinal } = firstFailure ?? {};
  if (request.url !== undefined) return { code, message };
  const advice =
    isFinal || code === 'unsupported' || code === 'damaged_archive' ? '' : ' Resume the job to retry them.';
  return { code, message: `${failed} of ${listing.files} files failed.${advice} One is ${path}: ${message}` };
}

async function announce(shift: Shift): Promise<void> {
  const { ledger, ports } = shift.engine;
  const snapshot = await ledger.snapshot(shift.job.id);
  if (!snapshot?.job.end || snapshot.job.end.isAnnounced) return;
  const { id, run, state, callbackToken, end } = snapshot.job;
  await ports.events.jobEnded(await viewJob(ledger, snapshot), callbackToken);
  ports.log.info('Job ended', { job: id, state, code: end.error?.code });
  await ledger.changeJob(id, (job) => (job.run === run ? { ...job, end: { ...end, isAnnounced: true } } : undefined));
  await ledger.delete(keys.active(id, run));
}
