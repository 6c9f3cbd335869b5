import { runListing, runShard } from './coordinator/coordinator.js';
import type { JobControl } from './engine/control.js';
import type { Engine, Invocation } from './engine/engine.js';
import { Step } from './engine/step.js';
import type { Failure } from './errors.js';
import { runClose, runCommit } from './finalizer/finalizer.js';
import { leaseKeyOf } from './job/due.js';
import { changeAttempt, faulted, shardStepFor } from './job/file-rules.js';
import { isHeld } from './job/leases.js';
import type { Message } from './job/messages.js';
import type { LeaseRow } from './job/records.js';
import { MINUTE } from './units.js';
import { runWorker } from './worker/worker.js';

/** A dead letter comes up to this long after its last failure, so soon after a resumption it tells of the run before. */
const LAST_DELIVERY_HIDDEN_MS = 20 * MINUTE;

/**
 * Runs the step that a message names. It is safe to repeat, and to kill at any point. It rejects only for a fault of
 * the machinery, after which the message should come again; a fault of the job goes into the ledger.
 */
export async function handleMessage(engine: Engine, message: Message, invocation: Invocation): Promise<void> {
  try {
    if (message.kind === 'files') return await runShard(engine, message, invocation);
    await Step.run(engine, message, invocation, (step) => {
      if (message.kind === 'parts') return runWorker(step, message);
      if (message.kind === 'commit') return runCommit(step, message.file);
      return message.kind === 'list' ? runListing(step) : runClose(step);
    });
  } finally {
    // A function is frozen when it returns, and would keep its connections from everyone else.
    if (Number.isFinite(invocation.deadlineMs)) await engine.budget.settle();
  }
}

/** For a message whose step has failed too often. It fails the file or the job, so that the failure is seen. */
export async function abandonMessage(control: JobControl, message: Message): Promise<void> {
  const { ledger, options } = control;
  const job = await ledger.job(message.job);
  const lease = (await ledger.get<LeaseRow>(leaseKeyOf(message)))?.value;
  // The sweeper keeps trying to close a job, and a step that someone else has taken up is not lost.
  if (!job || job.ending || message.kind === 'close' || isHeld(lease, options.clock.now(), options.presence)) return;
  if (options.clock.now() - (job.resumedAtMs ?? 0) < LAST_DELIVERY_HIDDEN_MS) return;
  const error: Failure = {
    code: 'gave_up',
    message: `The step "${message.kind}" failed again and again. The functions' logs have the cause; mend it and resume the job.`,
  };
  if (message.kind === 'list' || message.kind === 'files') return control.fail(job.id, error);
  const attempt = message.kind === 'parts' ? message.attempt : (await ledger.file(job.id, message.file))?.value.attempt;
  await changeAttempt(ledger, { job: job.id, file: message.file, attempt: attempt ?? 0 }, (row) =>
    faulted(row, job.run, error),
  );
  await options.queue.send([shardStepFor(job, message.file)]);
}
