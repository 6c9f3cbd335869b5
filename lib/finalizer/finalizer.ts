// The finalizer. It checks a file whose parts are all done, and only then completes its upload. When a job has no
// work left, it aborts what is still open, deletes what is gone if asked to, writes the release and the record,
// gives the job its final state and announces it.
import { combineCrc32 } from '../checksum/combine.js';
import { discardUnfinishedCopies } from '../destination/copier.js';
import { doneOutcome } from '../destination/outcomes.js';
import { type NumberedPart, PartLeases } from '../engine/part-leases.js';
import { partCount } from '../engine/plan.js';
import { isInterruption, type Step } from '../engine/step.js';
import { toFailure } from '../errors.js';
import { changeAttempt, faulted, shardStepFor } from '../job/file-rules.js';
import type { Outcome, Plan } from '../job/records.js';
import { assertDigest, assertTiles } from './checks.js';
import { announce, beginEnding, discardFileUploads, ended, finalTally, untilAlone } from './close.js';
import { callWorkersBack, completeUpload, markDone } from './commit.js';
import { settleGaps } from './gaps.js';
import { closeMirror } from './mirror.js';

export async function runCommit(step: Step, index: number): Promise<void> {
  const { ledger, ports } = step.engine;
  const file = (await ledger.file(step.job.id, index))?.value;
  if (file?.state !== 'planned') return;
  const { plan, attempt } = file;
  const ref = { job: step.job.id, file: index, attempt };
  const parts = await new PartLeases(step, ref, plan).from(1);
  try {
    const outcome = await commitParts(step, plan, parts);
    await (outcome ? markDone(step, ref, outcome) : callWorkersBack(step, ref));
  } catch (error) {
    if (isInterruption(error)) throw error;
    const ofParts = (['sources', 'versions'] as const).find((kind) =>
      parts.some(({ row }) => row.value.mixed === kind),
    );
    const mixed = ofParts ?? (plan.writer === undefined ? undefined : 'jobs');
    await changeAttempt(ledger, ref, (row) => faulted(row, step.job.run, { ...toFailure(error), mixed }));
  }
  await ports.queue.send([shardStepFor(step.job, index)]);
}

/** Checks the parts and makes the file visible. Gives nothing if some parts have yet to be fetched. */
async function commitParts(step: Step, plan: Plan, parts: readonly NumberedPart[]): Promise<Outcome | undefined> {
  const stored = parts.flatMap(({ row }) => row.value.stored ?? []);
  if (stored.length < partCount(plan)) return undefined;
  const crc32 = combineCrc32(stored);
  assertTiles(stored, plan);
  assertDigest(plan, parts.at(-1)?.row.value, crc32);
  const completed = await completeUpload(step, plan, parts, crc32);
  if (!completed) return undefined;
  const facts = { ...completed, sizeBytes: plan.sizeBytes, crc32, checksum: plan.checksum, wasSized: true };
  return doneOutcome(plan.writer ?? step.job.id, facts, plan.version, plan.cause);
}

export async function runClose(step: Step): Promise<void> {
  const { ledger, ports } = step.engine;
  if (!step.job.end) {
    if (!(await beginEnding(step))) return;
    const snapshot = await untilAlone(step);
    step.job = snapshot.job;
    await discardFileUploads(step);
    const tally = await settleGaps(step, await finalTally(step, snapshot));
    const closing = await closeMirror(step, tally);
    if (step.job.request.versioned || step.job.request.rollback) await discardUnfinishedCopies(step);
    step.assertHeld();
    if (closing.hasMadeRoom) return step.engine.control.retryUnblocked(step.job);
    await ledger.changeJobInRun(step.job, (job) =>
      job.end ? undefined : ended(job, tally, closing, ports.clock.now()),
    );
  }
  await announce(step);
}
