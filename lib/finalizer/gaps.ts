// Shards work side by side, so only at the end of a job is it known which missing files come before one that exists.
import { concurrently } from '../concurrently.js';
import type { Step } from '../engine/step.js';
import { type BatchFile, keys } from '../job/ledger.js';
import { RangeEnds } from '../job/missing-files.js';
import type { FileRow, Outcome, Tally } from '../job/records.js';
import { addTallies, NO_FILES, outcomeOf, tallyOf } from '../job/tally.js';

const AT_ONCE = 16;

/** Gives each gap in a range to `now` its warning or its failure, and counts the files again. Safe to repeat. */
export async function settleGaps(step: Step, tally: Tally): Promise<Tally> {
  const { engine, job } = step;
  if (!tally.unpublished || tally.done + tally.skipped + tally.failed < job.listing.files) return tally;
  const outcomeIn = ({ spec, row }: BatchFile): Outcome | undefined => outcomeOf(spec, row?.value, job.run);
  const ends = new RangeEnds(job.request);
  for await (const files of engine.ledger.batches(job))
    for (const file of files) ends.note(file.index, file.spec, outcomeIn(file));

  let settled = NO_FILES;
  for await (const files of engine.ledger.batches(job)) {
    await concurrently(files, AT_ONCE, async (file) => {
      const gap = outcomeIn(file)?.isUnpublished && ends.gapOutcome(file.index, file.spec);
      const row = gap ? await endWith(step, file.index, gap) : file.row?.value;
      settled = addTallies([settled, tallyOf(file.spec, row, job.run)]);
    });
  }
  // The shards' own tallies do not have these failures, and a resumed run must go back for them.
  if (settled.failed > tally.failed)
    await engine.ledger.changeJobInRun(job, (row) => ({
      ...row,
      listing: { ...row.listing, reopenedInRun: job.run + 1 },
    }));
  return settled;
}

async function endWith(step: Step, index: number, outcome: Outcome): Promise<FileRow> {
  const { engine, job } = step;
  const row: FileRow = { state: 'ended', run: job.run, attempt: 0, outcome };
  step.assertHeld();
  await engine.ledger.update<FileRow>(keys.file(job.id, index), () => row);
  step.hasProgressed = true;
  return row;
}
