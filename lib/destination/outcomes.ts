// How a file has ended, as the coordinator and the finalizer both need to find and to log it.

import { type Checksum, crc32Checksum } from '../checksum/checksum.js';
import type { Step } from '../engine/step.js';
import { RangehaulError } from '../errors.js';
import { isS3, locationOf } from '../job/destination.js';
import { isMember } from '../job/file-rules.js';
import type { Cause, Copy, FileSpec, JobRow, Outcome } from '../job/records.js';
import { isMirror } from '../job/source-identity.js';
import { urlName } from '../origin/announced.js';
import type { Version } from '../origin/placement.js';
import { sourceIdOf } from '../origin/url.js';
import type { Fetch, Refusal, Verdict } from './compare.js';
import { compressingEncoding, storedName } from './decompression.js';
import { ExistingFile } from './existing.js';
import { rulesFor, safeName } from './names.js';
import { rethrowInterruption } from './retries.js';
import { emptiedWarning, whyTooSmall } from './size-checks.js';

const OF_A_LOOKALIKE =
  'came from an address that differs only in a parameter such as token or session. If those are two sources, give each a --label of its own to keep both';

/** The name that a single URL gets unless the origin gives another. */
export function likelyPath({ job }: Step, spec: FileSpec): string {
  return spec.path ?? safeName(storedName(job.request, urlName(spec.url) ?? ''), rulesFor(job.request.to));
}

/** A stored copy that is not the recorded one is the work of a job that never wrote the record, or a release. */
function unrecordedChange({ recorded }: FileSpec, copy: Copy): Outcome['unreleased'] {
  if (!recorded) return 'added';
  // Format 1 recorded no stamps.
  const isRecorded = recorded.stamp === undefined || isEqualIn(['stamp', 'job', 'checksum'], recorded, copy);
  return isRecorded ? undefined : 'updated';
}

/** Whether the two have the same value for any of these fields. */
export function isEqualIn(fields: readonly (keyof Copy)[], one: Copy, other: Copy | undefined): boolean {
  return fields.some((field) => one[field] !== undefined && one[field] === other?.[field]);
}

/** The outcome of a file that stays as it is. */
export function keptOutcome(spec: FileSpec, { copy, isOwnWork }: { copy: Copy; isOwnWork?: boolean }): Outcome {
  const { size, checksum, verified, sent, id, unproven, ...rest } = copy;
  const news = copy === spec.recorded ? undefined : rest;
  const { recorded } = spec;
  if (!isOwnWork) {
    const unreleased = unrecordedChange(spec, copy);
    const change = 'unchanged';
    // A file that this job adopts or leaves alone has not been reported yet.
    const wasUnverified = (verified === 'none' && (recorded ?? copy.job) !== undefined) || undefined;
    return { state: 'skipped', size, checksum, verified, sent, change, copy: news, unreleased, wasUnverified };
  }
  // The step that stored it died, and with it the reason.
  const change = !recorded ? 'added' : checksum && checksum === recorded.checksum ? 'unchanged' : 'updated';
  return { state: 'done', size, checksum, verified, sent, change, copy: rest };
}

function whyRefused({ isRival, dataset }: Refusal): string {
  if (dataset !== undefined)
    return `is the dataset ${dataset}'s file, from another URL. Give one of the two another to. If that dataset is gone, delete the file.`;
  return isRival
    ? 'has just been written by another job, from another URL. Run this again, and the file gets a name of its own.'
    : 'exists already. Choose another name, or another --if-exists.';
}

/** The outcome that a verdict settles without a fetch: always in a dry run. It throws for a refusal. */
export function settledOutcome(
  { request }: JobRow,
  spec: FileSpec,
  verdict: Verdict,
  path: string,
): Outcome | undefined {
  if (verdict.action === 'keep') return keptOutcome(spec, verdict);
  if (verdict.action === 'refuse')
    throw new RangehaulError('exists', `${locationOf(request, path)} ${whyRefused(verdict)}`);
  if (!request.dryRun) return undefined;
  const { size, change, reason } = verdict;
  const problem = whyTooSmall(
    { request },
    { name: path, sizeBytes: request.decompress ? undefined : size, cause: verdict },
  );
  return {
    state: 'skipped',
    size,
    change,
    reason,
    ...(problem && { warnings: [`A real run would fail: ${problem}`] }),
  };
}

/**
 * As `settledOutcome`, before the origin has been asked. A dry run must ask about a file that may be missing, if its
 * answer depends on that: at the end of a range to `now`, and for `minFiles`.
 */
export function unprobedOutcome(job: JobRow, spec: FileSpec, verdict: Verdict, path: string): Outcome | undefined {
  const { allowMissing, minFiles, noRanges } = job.request;
  const matters = spec.series !== undefined || (allowMissing && minFiles !== undefined);
  const mustAsk = matters && verdict.action === 'fetch' && !isMember(spec) && !noRanges;
  return mustAsk ? undefined : settledOutcome(job, spec, verdict, path);
}

/** What is kept of a verdict while the file is fetched. Nothing is replaced in silence that came from elsewhere. */
export function causeOf(
  { request, listing }: JobRow,
  spec: FileSpec,
  { change, reason, checksum, storedBytes, known, isForeign }: Fetch,
): Cause {
  const isOfAnotherUrl =
    known?.id && known.id !== sourceIdOf(spec.url) && !spec.recorded && request.ifExists === 'update';
  const stranger =
    spec.recorded && !spec.recorded.foreign ? 'had been changed at the destination' : 'rangehaul did not write';
  const origin = known && spec.isOwnerInDoubt ? OF_A_LOOKALIKE : isOfAnotherUrl ? 'came from another URL' : undefined;
  const replaced = isForeign ? stranger : origin;
  // The record takes the new ETag and date. A single file has only its metadata for them, and `keepTime` sets that too.
  const mayStay = isMirror(request) && isS3(request.to) && request.ifExists !== 'replace' && !request.keepTime;
  return {
    change,
    reason,
    checksum,
    storedBytes,
    mayStay:
      mayStay && known && !isForeign && !isOfAnotherUrl
        ? { size: known.size, stamp: known.stamp, job: known.job }
        : undefined,
    unreleased: known && isMirror(request) ? unrecordedChange(spec, known) : undefined,
    wasUnverified: (known ? known.verified === 'none' && !isForeign : listing.hadUnverified) || undefined,
    warning: replaced && `It has replaced a file that ${replaced}.`,
  };
}

export interface Stored {
  sizeBytes: number;
  crc32: number;
  /** The publisher's, which it has passed. */
  checksum: Checksum | undefined;
  wasSized: boolean;
  stamp: string | undefined;
  /** The same bytes were there already, so nothing was written. */
  wasKept?: boolean;
}

export function doneOutcome(job: string, stored: Stored, version: Version, cause: Cause | undefined): Outcome {
  const { sizeBytes, crc32, wasSized, wasKept } = stored;
  const written = (wasKept && cause?.mayStay) || { stamp: stored.stamp, job };
  const checksum = stored.checksum ?? crc32Checksum(crc32);
  const isAsBefore = wasKept || cause?.checksum === checksum || cause?.checksum === crc32Checksum(crc32);
  const doubt = cause?.doubt ?? emptiedWarning(sizeBytes, cause);
  const warnings = [isAsBefore ? undefined : cause?.warning, doubt].filter((each) => each !== undefined);
  const verified = stored.checksum ? 'checksum' : wasSized ? 'size' : 'none';
  return {
    state: wasKept ? 'skipped' : 'done',
    size: sizeBytes,
    checksum,
    verified,
    wasUnverified: verified === 'none' ? cause?.wasUnverified : undefined,
    change: isAsBefore ? 'unchanged' : (cause?.change ?? 'added'),
    reason: cause?.reason,
    unreleased: cause?.unreleased,
    warnings: warnings.length > 0 ? warnings : undefined,
    copy: {
      etag: version.etag,
      lastModified: version.lastModified,
      encoding: compressingEncoding(version),
      stamp: written.stamp,
      job: written.job,
    },
  };
}

/** The outcome, if the file at this path is the job's own. A store that will not say is taken to mean no. */
export async function ownOutcome(
  step: Step,
  spec: FileSpec,
  path: string,
  writer = step.job.id,
): Promise<Outcome | undefined> {
  const existing = new ExistingFile(step, { ...spec, recorded: undefined }, path);
  const stored = await existing.look().catch(rethrowInterruption);
  const copy = stored?.provenance?.writer === writer && (await existing.identify());
  return copy ? { ...keptOutcome(spec, { copy, isOwnWork: true }), path } : undefined;
}

export function logOutcome({ engine, job }: Step, path: string, { state, size = 0, error }: Outcome): void {
  const { log } = engine.ports;
  if (error) {
    log.info('File failed', { job: job.id, path, code: error.code, reason: error.message });
    log.count('FilesFailed', 1);
  } else if (state === 'done') {
    log.count('FilesStored', 1);
    log.count('BytesStored', size);
  }
}
