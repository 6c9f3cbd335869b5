// Whether a file that is already at the destination needs fetching.
import { algorithmOf, type Checksum } from '../checksum/checksum.js';
import type { Step } from '../engine/step.js';
import { hasCode, RangehaulError } from '../errors.js';
import { isS3, locationOf } from '../job/destination.js';
import type { Provenance, StoredFile } from '../job/ports.js';
import type { FileSpec, JobRow, Outcome } from '../job/records.js';
import type { Version } from '../origin/placement.js';
import { isSameVersion, isStill, type SeenVersion } from '../origin/revalidate.js';
import { isHttpUrl, redactUrl, sourceIdOf } from '../origin/url.js';
import { doneOutcome, isOwnWork, statOf } from './publish.js';
import { checksumOfStored } from './verify.js';

function sourceIdFor({ request }: JobRow, { url, path }: FileSpec): string {
  return sourceIdOf(request.archive === undefined ? url : `${url}?member=${encodeURIComponent(path ?? '')}`);
}

export function provenanceOf(
  job: JobRow,
  spec: FileSpec,
  version: Version,
  checksum: Checksum | undefined,
): Provenance {
  const source = isHttpUrl(spec.url) ? redactUrl(spec.url) : spec.url;
  return {
    writer: job.id,
    source,
    sourceId: sourceIdFor(job, spec),
    etag: version.etag,
    lastModified: version.lastModified,
    checksum,
  };
}

export function outcomeFor(stored: StoredFile, state: 'done' | 'skipped'): Outcome {
  const { sizeBytes, crc32, provenance } = stored;
  const outcome = doneOutcome({ sizeBytes, crc32, checksum: provenance?.checksum, wasSized: provenance !== undefined });
  return { ...outcome, state };
}

/** The version that the stored file is of, if it came from this same source and that is all there is to check. */
function storedVersion(job: JobRow, spec: FileSpec, stored: StoredFile | undefined): SeenVersion | undefined {
  const provenance = stored?.provenance;
  if (!stored || provenance?.sourceId !== sourceIdFor(job, spec) || !mayBeKept(job, spec, stored)) return undefined;
  // A checksum that the file was never held against is a reason to fetch it.
  if (spec.checksum !== undefined) return undefined;
  return {
    sizeBytes: job.request.archive === undefined ? stored.sizeBytes : undefined,
    etag: provenance.etag,
    lastModified: provenance.lastModified,
    checksum: provenance.checksum,
  };
}

function mayBeKept({ request }: JobRow, spec: FileSpec, stored: StoredFile): boolean {
  return request.ifExists === 'update' && !spec.isDamaged && (spec.size ?? stored.sizeBytes) === stored.sizeBytes;
}

/** The outcome, if what is stored settles it without a request. `seen` is the source's version, if that is known. */
export async function settleExisting(
  step: Step,
  spec: FileSpec,
  { location, stored, seen }: { location: string; stored: StoredFile | undefined; seen?: SeenVersion },
): Promise<Outcome | undefined> {
  const { job } = step;
  if (!stored) return undefined;
  if (isOwnWork(job, stored)) return outcomeFor(stored, 'done');
  if (job.request.ifExists === 'skip') return outcomeFor(stored, 'skipped');
  if (job.request.ifExists === 'fail') {
    throw new RangehaulError('exists', `${location} exists already. Choose another name, or another --if-exists.`);
  }
  const { checksum } = spec;
  if (checksum && mayBeKept(job, spec, stored) && (await hasChecksum(step, location, stored, checksum))) {
    return { state: 'skipped', size: stored.sizeBytes, checksum, verified: 'checksum' };
  }
  const known = storedVersion(job, spec, stored);
  return known && seen && isSameVersion(known, seen) ? outcomeFor(stored, 'skipped') : undefined;
}

/** What was at the file's likely name before the probe. */
interface ExistingFile {
  path: string;
  stored: StoredFile | undefined;
  /** Whether that name is surely the file's. A single URL's may yet come from the origin. */
  isNamed: boolean;
  outcome?: Outcome;
}

/** Settles the file, if it can, with no request or with one that brings no body. */
export async function checkBeforeProbe(
  step: Step,
  spec: FileSpec,
  path: string,
  isFirstTry: boolean,
): Promise<ExistingFile> {
  const { job, signal } = step;
  if (isFirstTry && job.run === 1 && job.listing.wasEmpty) return { path, stored: undefined, isNamed: true };
  const location = locationOf(job.request, path);
  const stored = await statOf(step, location).catch((error: unknown) => {
    if (spec.path !== undefined || !hasCode(error, 'write_failed')) throw error;
    return null;
  });
  if (stored === null) return { path: '', stored: undefined, isNamed: false };
  const isNamed = spec.path !== undefined || stored?.provenance?.sourceId === sourceIdFor(job, spec);
  const look = { path, stored, isNamed };
  if (!stored || !isNamed) return look;
  const outcome = await settleExisting(step, spec, { location, stored, seen: spec.member?.archive });
  const known = outcome || spec.member ? undefined : storedVersion(job, spec, stored);
  const isSame = known && (await isStill(step.engine.session(job), spec, known, signal));
  return { ...look, outcome: isSame ? outcomeFor(stored, 'skipped') : outcome };
}

/** Settles the file, if it can, now that the probe has shown its name and version. */
export async function checkAfterProbe(
  step: Step,
  spec: FileSpec,
  before: ExistingFile,
  path: string,
  seen: SeenVersion,
): Promise<Outcome | undefined> {
  const { request } = step.job;
  const isSamePlace = path === before.path;
  // Its checksum has been held against what is stored already, and that can mean reading all of it.
  if (isSamePlace && before.isNamed && spec.checksum) return undefined;
  const location = locationOf(request, path);
  const stored = isSamePlace ? before.stored : await statOf(step, location);
  const outcome = await settleExisting(step, spec, { location, stored, seen });
  if (outcome || isSamePlace || !stored || stored.provenance || request.ifExists !== 'update') return outcome;
  const message = `The origin names the file ${path}, and ${location} is something else. Name it yourself, or use --if-exists replace.`;
  throw new RangehaulError('exists', message);
}

/** A local file that nothing vouches for is cheaper to read than to fetch. An object in S3 is not. */
async function hasChecksum(step: Step, location: string, stored: StoredFile, checksum: Checksum): Promise<boolean> {
  const { store, hashing } = step.engine.ports;
  const algorithm = algorithmOf(checksum);
  const known = stored.provenance?.checksum;
  if (isS3(location) || (known && algorithmOf(known) === algorithm)) return known === checksum;
  const ports = { store, hashing, signal: step.signal };
  const actual = await checksumOfStored(ports, location, checksum, stored.sizeBytes).catch(() => undefined);
  step.signal.throwIfAborted();
  return actual === checksum;
}
