// The worker. It leases a planned file's parts in ascending order, fetches each into a buffer and uploads it. When
// every part is done it calls the finalizer, and when its own time is nearly up it queues a successor.
import { OriginOutage } from '../engine/outage.js';
import { isInterruption, type Step, Stop } from '../engine/step.js';
import { RangehaulError, toFailure } from '../errors.js';
import { changeAttempt, faulted, isAttempt, shardStepFor, specInRun } from '../job/file-rules.js';
import type { MessageOf } from '../job/messages.js';
import { isLongPause } from '../origin/pace/retry.js';
import { formatSize } from '../units.js';
import { isHopelesslySlow, isSpare, LINGERING_SLOTS } from './decisions.js';
import { outageBehind } from './outage.js';
import { Slot } from './slot.js';

export async function runWorker(step: Step, message: MessageOf<'parts'>): Promise<void> {
  const { ledger, ports } = step.engine;
  const { job, file, attempt } = message;
  const [row, spec] = await Promise.all([ledger.file(job, file), ledger.spec(job, file)]);
  if (!isAttempt(row?.value, attempt)) return;
  const slot = new Slot(step, message, row.value, specInRun(step.job, spec));
  step.onBeat = () => slot.heartbeat();
  try {
    await moveParts(step, message, slot);
  } catch (error) {
    await Promise.all([slot.parts.abort(error), ...slot.notes]);
    if (isLongPause(error)) return step.handOver(error.retryAtMs);
    const fault = { ...toFailure(faultOfFile(step, slot, error)), wasRanged: true, mixed: slot.mover.mixed };
    await slot.survey.refresh(slot.file.progress);
    const progress = { plan: slot.file.plan, fetcher: slot.mover.fetcher, doneBytes: slot.survey.doneBytes };
    const cause = await outageBehind(error, step, progress);
    if (cause && !ports.profile.pausesForOutage) throw new OriginOutage(cause);
    // The file's shard decides what to try next, or when to pause the job.
    const outage = cause && { run: step.job.run, atMs: ports.clock.now(), message: cause.message };
    await changeAttempt(ledger, message, (planned) =>
      outage ? { ...planned, outage } : faulted(planned, step.job.run, fault),
    );
    await ports.queue.send([shardStepFor(step.job, file)]);
  } finally {
    step.onBeat = async () => {};
    slot.mover.chain?.close();
  }
}

async function moveParts(step: Step, { job, file, seat: number }: MessageOf<'parts'>, slot: Slot): Promise<void> {
  const { notifier, engine } = step;
  const { parts, survey } = slot;
  await survey.refresh(slot.file.progress);
  for (;;) {
    const { notifications } = notifier;
    parts.scope.signal.throwIfAborted();
    if (await slot.takePart()) continue;
    if (parts.count === 0) {
      await Promise.all(slot.notes);
      if (isSpare(number, slot.leases.hasFresh, slot.file.progress)) return;
      await survey.refresh(slot.file.progress);
      if (survey.isComplete) return engine.ports.queue.send([{ kind: 'commit', job, file }]);
      if (slot.isOutOfTime) return step.handOver();
      if (survey.toTakeOver.length > 0) continue;
      if (number >= LINGERING_SLOTS) return;
    }
    if (notifier.notifications === notifications) await notifier.wait(parts.scope.signal);
  }
}

/** Gives the error that ends this attempt at the file. One that only ends this invocation is thrown. */
function faultOfFile(step: Step, { file: { plan }, parts, survey }: Slot, error: unknown): unknown {
  const haveOthersProgressed = survey.floor > 1 && plan.workers > 1;
  const isAtDeadline = error instanceof Stop && error.why === 'deadline';
  if (
    isAtDeadline &&
    isHopelesslySlow({ mostFilled: parts.mostFilled, haveOthersProgressed, idleHops: step.idleHops })
  ) {
    const message = `A part of ${formatSize(plan.partBytes)} does not arrive within one invocation. Use a smaller part size, or run this on one machine.`;
    return new RangehaulError('too_slow', message);
  }
  if (isInterruption(error)) throw error;
  return error;
}
