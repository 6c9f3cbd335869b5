import { likelyPath, ownOutcome } from '../destination/outcomes.js';
import { abortUpload, nameOf, registered } from '../destination/uploads.js';
import { filesAtOnce } from '../engine/plan.js';
import type { Step } from '../engine/step.js';
import type { Failure } from '../errors.js';
import { locationOf } from '../job/destination.js';
import { dueSteps, leaseKeyOf } from '../job/due.js';
import { changeAttempt, shardOf } from '../job/file-rules.js';
import { isHeld } from '../job/leases.js';
import { type BatchFile, keys, type Snapshot } from '../job/ledger.js';
import type { FileRow, JobRow, LeaseRow, Tally } from '../job/records.js';
import { addTallies, NO_FILES, outcomeOf, tallyOf } from '../job/tally.js';
import { viewJob } from '../job/views.js';

/** Marks a job whose work is all done as ending, unless it has been paused or resumed meanwhile. */
export async function beginEnding(step: Step): Promise<boolean> {
  const { ledger } = step.engine;
  const snapshot = await ledger.snapshot(step.job.id);
  if (!snapshot || dueSteps(snapshot)[0]?.kind !== 'close') return false;
  const { id, run } = snapshot.job;
  const job = await ledger.changeJob(id, (row) => (row.ending || row.run !== run ? undefined : { ...row, ending: {} }));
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

export async function discardAllUploads(step: Step): Promise<void> {
  const { ledger } = step.engine;
  for (const row of await registered(step)) {
    const { user: file, attempt } = nameOf(row);
    step.assertHeld();
    await abortUpload(step, row.value);
    if (typeof file === 'number') {
      await noticeIfStored(step, file, row.value.location.slice(locationOf(step.job.request, '').length));
      await changeAttempt(ledger, { job: step.job.id, file, attempt }, ({ run, plan }) => ({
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
async function noticeIfStored(step: Step, file: number, path: string): Promise<FileRow | undefined> {
  const { job, engine } = step;
  const outcome = await ownOutcome(step, path);
  if (!outcome) return undefined;
  return engine.ledger.update<FileRow>(keys.file(job.id, file), (row) => {
    return row?.state === 'ended' && row.run === job.run
      ? undefined
      : { state: 'ended', run: job.run, attempt: row?.attempt ?? 0, outcome };
  });
}

export async function finalTally(step: Step, { job, shards }: Snapshot): Promise<Tally> {
  if (shards.every(({ nextBatch }) => nextBatch >= job.listing.batches))
    return addTallies(shards.map(({ settled }) => settled));
  // The job was cut short, so the shards may not have counted all that they did, nor recorded the files they were on.
  const looksLeft = shards.map(() => filesAtOnce(job));
  const mayHaveBeenOn = ({ index, spec, row }: BatchFile): boolean =>
    !outcomeOf(spec, row?.value, job.run) &&
    (row?.value.run === job.run || (looksLeft[shardOf(job, index)] as number)-- > 0);
  let tally = NO_FILES;
  for await (const files of step.engine.ledger.batches(job)) {
    const tallies = files.map(async (file) => {
      const { index, spec, row } = file;
      const noticed = mayHaveBeenOn(file) ? await noticeIfStored(step, index, likelyPath(step, spec)) : undefined;
      return tallyOf(spec, noticed ?? row?.value, job.run);
    });
    tally = addTallies([tally, ...(await Promise.all(tallies))]);
  }
  return tally;
}

export function ended(job: JobRow, tally: Tally, reportError: Failure | undefined, atMs: number): JobRow {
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

export async function announce(step: Step): Promise<void> {
  const { ledger, ports } = step.engine;
  const snapshot = await ledger.snapshot(step.job.id);
  if (!snapshot?.job.end || snapshot.job.end.isAnnounced) return;
  const { id, run, state, callbackToken, end } = snapshot.job;
  await ports.events.jobEnded(await viewJob(ledger, snapshot), callbackToken);
  ports.log.info('Job ended', { job: id, state, code: end.error?.code });
  await ledger.changeJob(id, (job) => (job.run === run ? { ...job, end: { ...end, isAnnounced: true } } : undefined));
  await ledger.delete(keys.active(id, run));
}
