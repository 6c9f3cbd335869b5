// A resumed job keeps its listing, but not its belief in the destination: files may have been removed meanwhile.
import { concurrently } from '../concurrently.js';
import { statOf } from '../destination/retries.js';
import { Survey } from '../destination/survey.js';
import { checkpointed } from '../engine/checkpoints.js';
import { isInterruption, type Step } from '../engine/step.js';
import { locationOf } from '../job/destination.js';
import { type BatchFile, keys } from '../job/ledger.js';
import type { FileRow, Listing, Outcome } from '../job/records.js';
import { outcomeOf } from '../job/tally.js';

const AT_ONCE = 32;

const REMOVED_MEMBER: Outcome = {
  state: 'failed',
  error: {
    code: 'write_failed',
    message: 'It has been removed from the destination. Start a new job to restore it.',
  },
};

/** Queues the files that count as stored and are not there. */
export async function recheck(step: Step): Promise<void> {
  const { engine, job } = step;
  const survey = await Survey.of(step, job.listing.files);
  const changeListing = (change: Partial<Listing>): Promise<unknown> =>
    engine.ledger.changeJobInRun(job, (row) => ({ ...row, listing: { ...row.listing, ...change } }));
  let announcing: Promise<unknown> | undefined;

  const reopenIfMissing = async ({ index, spec, row }: BatchFile): Promise<void> => {
    const path = spec.path as string;
    if (!outcomeOf(spec, row?.value, job.run)?.verified || survey?.has(path) || (await mayBeThere(step, path))) return;
    announcing ??= changeListing({ reopenedInRun: job.run });
    await announcing;
    step.assertHeld();
    const again = { run: job.run, attempt: row?.value.attempt ?? 0 };
    const reopened: FileRow = spec.place
      ? { ...again, state: 'ended', outcome: REMOVED_MEMBER }
      : { ...again, state: 'queued' };
    await engine.ledger.put(keys.file(job.id, index), reopened, row);
  };
  const checked = checkpointed<boolean>(step, 'recheck', async function* (_, batches) {
    for await (const files of engine.ledger.batches(job, batches)) {
      await concurrently(files, AT_ONCE, reopenIfMissing);
      yield true;
    }
  });
  for await (const _ of checked) step.signal.throwIfAborted();
  await changeListing({ mustRecheck: undefined });
  await step.refreshJob();
  step.signal.throwIfAborted();
}

/** A store that will not say is given the benefit of the doubt. */
async function mayBeThere(step: Step, path: string): Promise<boolean> {
  try {
    return (await statOf(step, locationOf(step.job.request, path))) !== undefined;
  } catch (error) {
    if (isInterruption(error)) throw error;
    return true;
  }
}
