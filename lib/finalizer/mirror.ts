// The end of a sync or an extract: delete what is gone, then write the release and the record.

import { deleteRefusal, shrinkage } from '../destination/delete-guard.js';
import { type Deletion, deleteGone, goneFiles, obstacles } from '../destination/deletion.js';
import { tooFewFiles } from '../destination/file-count.js';
import { strikeRepaired } from '../destination/record/damaged.js';
import { storesEarly } from '../destination/record/early-members.js';
import { RECORD_PATH } from '../destination/record/format.js';
import { removeMarker } from '../destination/record/marker.js';
import { labelIn, otherSources, sourceIn } from '../destination/record/ownership.js';
import type { MirrorRecord } from '../destination/record/record.js';
import { writeRelease } from '../destination/record/release.js';
import { isOutdated } from '../destination/record/turns.js';
import { type Fate, readRecord, writeRecord } from '../destination/record/write.js';
import { isInterruption, type Step } from '../engine/step.js';
import { type Failure, hasCode, toFailure } from '../errors.js';
import type { Closing, GoneFile, JobRow, Tally } from '../job/records.js';
import { isMirror } from '../job/source-identity.js';
import { hasEveryFile, onceUnblocked, succeedsSoFar } from '../job/success.js';
import { grouped } from '../text.js';

const TOO_SLOW: Failure = {
  code: 'too_slow',
  message:
    "The destination's record cannot be written within Lambda's time limit. Run this on one machine, without --stack.",
};

const OUTDATED =
  'A later job has synced this source, so this one deleted nothing and wrote no release. The next release names its changes.';

const UNREADABLE = `${RECORD_PATH} cannot be read, so it was not brought up to date. Allow s3:GetObject on it.`;

/** With `hasMadeRoom` the job is not over: the files that deleted ones were in the way of can be fetched now. */
type Result = Closing & { hasMadeRoom?: boolean };

export async function closeMirror(step: Step, tally: Tally): Promise<Result> {
  const { request, listing } = step.job;
  if (request.rollback !== undefined)
    return step.job.ending?.isCancelled
      ? {}
      : closeSafely(step, {}, async (closing) => (await import('./rollback.js')).rollBack(step, closing));
  if (!isMirror(request)) return {};
  const refusal = isClearToDelete(step.job, tally) ? refusalOf(step.job, tally) : undefined;
  if (request.dryRun) return { warnings: refusal && [`A real run would fail: ${refusal.message}`] };
  if (request.versioned) return closeSafely(step, { error: refusal }, (closing) => closeVersion(step, tally, closing));
  if (step.job.ending?.isCancelled) await step.engine.ports.store.removeDrafts?.(request.to, step.job.id);
  // A listing that was cut short may have stored members, and not have counted them yet.
  const mayHaveMembers = storesEarly(request) && (!listing.isDone || listing.earlyPages || listing.wasCutShort);
  if (listing.files === 0 && !listing.gone?.count && !mayHaveMembers) return { error: refusal };
  // A release that an earlier invocation wrote is reported even if this one fails, since the record may count on it.
  return closeSafely(step, { error: refusal, release: step.job.ending?.release }, async (closing) => {
    const record = await readRecord(step);
    const isDeleting = request.delete === true && !refusal && isClearToDelete(step.job, tally);
    const fates = isDeleting ? await deleteAll(step, record, tally, closing) : () => goneFiles(step);
    if (isDeleting && tally.failed > 0 && closing.deleted && listing.unblockedInRun !== step.job.run) {
      closing.hasMadeRoom = true;
      return;
    }
    await publishChanges(step, record, { tally, fates }, closing);
    await strikeRepaired(step);
  });
}

/** The work notes in `closing` what it has done. A fault that waiting cannot mend becomes the job's error. */
async function closeSafely(step: Step, closing: Result, work: (closing: Result) => Promise<void>): Promise<Result> {
  if (step.job.ending?.isStuck) return { ...closing, error: TOO_SLOW };
  try {
    await work(closing);
    return closing;
  } catch (error) {
    // The step's own signal has aborted, so the successor is told through the job.
    if (step.isStuck) await step.engine.ledger.noteEnding(step.job, { isStuck: true });
    step.signal.throwIfAborted();
    // A job that has failed for want of credentials must end without them.
    const isCause = hasCode(error, 'no_credentials') && step.job.listing.error?.code === 'no_credentials';
    if (isInterruption(error) && !isCause) throw error;
    return { ...closing, error: toFailure(error) };
  }
}

/** A job that has failed, or has been superseded, leaves its draft to the next. */
async function closeVersion(step: Step, tally: Tally, closing: Closing): Promise<void> {
  const { request, ending } = step.job;
  if (!request.draft) return;
  const version = new (await import('./version.js')).VersionClosing(step, request.draft, closing);
  if (succeedsSoFar(step.job, tally) && !closing.error) await version.publish();
  else if (ending?.isCancelled && ending.successor === undefined) await version.discard();
}

/** Why a job that has all its files may neither delete any nor write a release. */
function refusalOf(job: JobRow, tally: Tally): Failure | undefined {
  // A version is judged by all that it holds, once that is known.
  const isJudgedNow = job.request.delete && (!job.request.versioned || job.request.dryRun);
  return tooFewFiles(job, tally) ?? (isJudgedNow ? deleteRefusal(job, tally) : undefined);
}

/** Writes the release, if one is due, and then the record. Notes in `closing` what came of it. */
async function publishChanges(
  step: Step,
  record: MirrorRecord,
  { tally, fates }: { tally: Tally; fates: () => AsyncIterable<Fate[]> },
  closing: Closing,
): Promise<void> {
  const { job, engine } = step;
  const { added = 0, updated = 0, unchanged = 0, unreleased = 0 } = tally;
  const { deleted = 0 } = closing;
  const { gone } = job.listing;
  const isComplete = succeedsSoFar(job, tally) && !closing.error;
  let isReleased = isComplete && !isOutdated(job, record);
  if (isComplete && !isReleased) warn(closing, OUTDATED);
  if (isReleased && added + updated + unreleased + deleted + (gone?.unreleased ?? 0) > 0) {
    const changes = { added, updated, unchanged, gone: gone?.count ?? 0, deleted };
    const release = await writeRelease(step, { source: sourceIn(record, job.request)?.name, changes });
    closing.release = release.location;
    isReleased = release.sortsLast;
    await engine.ledger.noteEnding(job, { release: release.location });
  }
  const holdsGone = Boolean(shrinkage(job, tally) ?? refusalOf(job, tally));
  const { lost, isUnreadable } = await writeRecord(step, record, { fates, isReleased, holdsGone });
  if (isUnreadable) warn(closing, UNREADABLE);
  if (lost !== undefined) {
    const message = `${lost} was removed from the destination while this job ran. Run it again.`;
    closing.error ??= { code: 'write_failed', message };
  }
  if (job.listing.unrecordedSinceMs === undefined || hasEveryFile(job, tally)) await removeMarker(step);
}

function warn(closing: Closing, warning: string): void {
  closing.warnings = [...(closing.warnings ?? []), warning];
}

/** After a whole listing, and with no failure but those that deleting would mend. */
function isClearToDelete(job: JobRow, tally: Tally): boolean {
  return !job.ending?.isCancelled && hasEveryFile(job, onceUnblocked(tally));
}

/** Notes in `closing` what it has done, and gives each gone file's fate. */
async function deleteAll(
  step: Step,
  record: MirrorRecord,
  tally: Tally,
  closing: Closing,
): Promise<() => AsyncIterable<Deletion[]>> {
  if (record.damage)
    closing.error = deleteRefusal({ ...step.job, listing: { ...step.job.listing, recordDamage: record.damage } });
  if (closing.error || isOutdated(step.job, record)) return () => goneFiles(step);
  const pages: Deletion[][] = [];
  // While any file is not there, no more goes than makes room for it.
  const isObstacle = tally.failed > 0 ? await obstacles(step, record) : undefined;
  // A file that was missing at its origin may have no copy under its new name.
  const mayGo = ({ path, isRenamed }: GoneFile): boolean => isObstacle?.(path) ?? !(isRenamed && tally.missing);
  for await (const page of deleteGone(step, record, mayGo)) {
    pages.push(page);
    closing.deleted = (closing.deleted ?? 0) + page.filter(({ result }) => result === 'deleted').length;
  }
  for (const warning of keptWarnings(step.job, record, pages.flat())) warn(closing, warning);
  return async function* () {
    yield* pages;
  };
}

/** One for each reason that has kept gone files from being deleted. */
function keptWarnings({ request }: JobRow, record: MirrorRecord, deletions: readonly Deletion[]): string[] {
  const isGone = request.locked === undefined ? 'is gone from the source' : 'is not in the release';
  const describe = ([first, ...more]: readonly Deletion[], why: string, advice = ''): string[] => {
    const others = more.length > 0 ? `, like ${grouped(more.length)} more` : '';
    return first ? [`${first.path} ${isGone}, but ${why}${others}. Such files are not deleted.${advice}`] : [];
  };
  const changed = deletions.filter(({ result }) => result === 'changed');
  const foreign = deletions.filter(({ is }) => is === 'foreign');
  const shared = deletions.filter(({ is }) => is === 'shared');
  const entry = shared[0] && record.get(shared[0].path);
  const owners = (entry ? otherSources(entry, sourceIn(record, request)) : []).map((id) => labelIn(record, id));
  const advice = owners.length === 1 ? ` If the two sources are one, pass --label ${owners[0]}` : '';
  return [
    ...describe(changed, 'was changed at the destination'),
    ...describe(foreign, 'rangehaul did not write or adopt it'),
    ...(owners.length > 0 ? describe(shared, `another source lists it (${owners.join(', ')})`, advice) : []),
  ];
}
