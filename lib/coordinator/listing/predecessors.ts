// The same command again ends with the source as it is now, so a new job supersedes the interrupted ones before it.
import type { Step } from '../../engine/step.js';
import { canBeClosed } from '../../job/readable.js';
import type { JobRow } from '../../job/records.js';
import { mirrorKey } from '../../job/source-identity.js';

const MAX_PREDECESSORS = 100;

/**
 * Cancels each, and waits until it has closed: by then it has put its files into the record, and handed its finished
 * parts to this job.
 */
export async function supersedeInterrupted(step: Step): Promise<void> {
  const { ledger, ports } = step.engine;
  const { id } = step.job;
  for (const earlier of await earlierJobs(step)) {
    if (!earlier.ending && !(await ledger.unlessUnreadable(isInterrupted(step, earlier)))) continue;
    if (!(await canBeClosed(ledger, earlier))) continue;
    await ledger.changeJob(id, (job) => {
      const all = new Set([...(job.predecessors ?? []), ...(earlier.predecessors ?? []), earlier.id]);
      return earlier.ending ? undefined : { ...job, predecessors: [...all].slice(-MAX_PREDECESSORS) };
    });
    const ending = { atMs: ports.clock.now(), isCancelled: true, successor: id };
    let job: JobRow | undefined = await ledger.changeJobInRun(earlier, (row) =>
      row.ending ? undefined : { ...row, ending },
    );
    for (let waitMs = 5; job?.ending && !job.end; waitMs = Math.min(2 * waitMs, ports.profile.heartbeatMs)) {
      if (waitMs === 5 || !ports.profile.repeatsSteps) await ports.queue.send([{ kind: 'close', job: earlier.id }]);
      await step.notifier.wait(step.signal, waitMs);
      step.signal.throwIfAborted();
      job = await ledger.job(earlier.id);
    }
  }
  await step.refreshJob();
}

/** The other unfinished jobs for the same source and destination. One with a fast clock can have a later id. */
async function earlierJobs({ engine, job }: Step): Promise<JobRow[]> {
  const key = mirrorKey(job);
  const rows = await engine.ledger.active();
  const ids = rows
    .filter(({ value }) => value.job !== job.id && (value.mirror ?? key) === key)
    .map(({ value }) => value.job);
  const jobs = await Promise.all([...new Set(ids)].map((id) => engine.ledger.jobIfReadable(id)));
  return jobs.filter(
    (each): each is JobRow =>
      each !== undefined && !each.end && mirrorKey(each) === key && (each.store ?? job.store) === job.store,
  );
}

async function isInterrupted({ engine }: Step, job: JobRow): Promise<boolean> {
  return job.state === 'paused' || (await engine.ports.isInterrupted?.(job)) === true;
}
