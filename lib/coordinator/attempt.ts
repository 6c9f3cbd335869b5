// One attempt at one file: see what is there, probe, then store it at once or plan it for the workers.
import { algorithmOf, type Checksum } from '../checksum/checksum.js';
import { lookAfter, lookBefore, provenanceOf } from '../destination/existing.js';
import { rulesFor, safeName } from '../destination/names.js';
import { sizeMismatch, storageOf } from '../destination/publish.js';
import { storeStream } from '../destination/store-stream.js';
import { openUpload, type UploadName } from '../destination/uploads.js';
import { checkPieces, usablePieces } from '../engine/pieces.js';
import { partBytesFor, partCount, smallFileBytes, workerCount } from '../engine/plan.js';
import type { Shift } from '../engine/step.js';
import { locationOf } from '../job/destination.js';
import type { Attributes } from '../job/ports.js';
import type { Approach, FileSpec, Member, Outcome, Plan } from '../job/records.js';
import { urlName } from '../origin/announced.js';
import type { Version } from '../origin/placement.js';
import { type Probe, probe } from '../origin/probe.js';
import { streamFile } from '../origin/stream.js';
import { SECOND } from '../units.js';
import { FIRST_APPROACH } from './fallbacks.js';
import { paced } from './stream-deadline.js';

/** With another source to turn to, a faulty one gets less time. */
const PATIENCE_WITH_MIRRORS_MS = 2 * SECOND;
const MAX_ANNOUNCED_MIRRORS = 8;

export interface Attempt {
  shift: Shift;
  spec: FileSpec;
  approach: Approach;
  /** Records the attempt in the ledger. Only one that opens an upload needs to. */
  nameUpload(): Promise<UploadName>;
  openMember(member: Member, name: string): Promise<AsyncIterable<Uint8Array>>;
  onBytes(doneBytes: number, sizeBytes: number | undefined): void;
}

/** What is known of the file once its source has been seen. */
interface Sighting {
  path: string;
  version: Version;
  sizeBytes: number | undefined;
  checksum: Checksum | undefined;
  contentType?: string;
}

export type AttemptResult = { outcome: Outcome } | { plan: Plan };

/** The name that a single URL gets unless the origin gives another. */
export function likelyPath({ job }: Shift, spec: FileSpec): string {
  return spec.path ?? safeName(urlName(spec.url) ?? '', rulesFor(job.request.to));
}

export async function attemptFile(attempt: Attempt): Promise<AttemptResult> {
  const { shift, spec } = attempt;
  const session = shift.engine.session(shift.job);
  const path = likelyPath(shift, spec);
  const early = await lookBefore(shift, spec, path, attempt.approach === FIRST_APPROACH);
  if (early.outcome) return ended(spec, path, early.outcome);
  if (spec.member) return attemptMember(attempt, spec.member, path);

  const found = await probeSource(attempt, path);
  let result: AttemptResult | undefined;
  try {
    const sighting = sight(attempt, found, path);
    const outcome = await lookAfter(shift, spec, early, sighting.path, { ...found.version, checksum: found.checksum });
    result = outcome ? ended(spec, sighting.path, outcome) : await fetchSighted(attempt, found, sighting);
    return result;
  } finally {
    if (result && 'plan' in result && isWorthKeeping(shift, found)) session.keep(result.plan.uploadId, found.reply);
    else found.reply.close();
  }
}

/** The probe's body is the file's first part. Only a worker in this process can go on with it. */
function isWorthKeeping({ engine }: Shift, { askedBytes = 0 }: Probe): boolean {
  return engine.ports.profile.connectionsPerWorker === Infinity && askedBytes > 1;
}

function ended(spec: FileSpec, path: string, outcome: Outcome): AttemptResult {
  return { outcome: spec.path === undefined ? { ...outcome, path } : outcome };
}

function probeSource({ shift, spec, approach }: Attempt, path: string): Promise<Probe> {
  const { request } = shift.job;
  const { mirrors = [] } = spec;
  // One byte more than a small file can have, so that a reply of just that length is rarely the file itself.
  const firstBytes = (spec.size ?? 0) > smallFileBytes(request) ? 1 : smallFileBytes(request) + 1;
  return probe(shift.engine.session(shift.job), spec, {
    signal: shift.signal,
    firstBytes: approach.useRanges ? firstBytes : undefined,
    mirror: mirrors[approach.source - 1],
    // A checksum or a size is a surer judge of a page than its looks.
    names: request.allowHtml || spec.checksum || spec.size !== undefined ? undefined : [path],
    patienceMs: approach.source < mirrors.length ? PATIENCE_WITH_MIRRORS_MS : undefined,
  });
}

function sight({ shift, spec }: Attempt, found: Probe, likely: string): Sighting {
  const { request } = shift.job;
  const { version, contentType } = found;
  // An origin may choose a name, but not a hidden one such as .bashrc.
  const given = found.fileName?.replace(/^\./, '_') ?? urlName(spec.url) ?? urlName(found.reply.url);
  const path = spec.path ?? (given === undefined ? likely : safeName(given, rulesFor(request.to)));
  const sizeBytes = spec.size ?? version.sizeBytes;
  if (sizeBytes !== undefined && (version.sizeBytes ?? sizeBytes) !== sizeBytes)
    throw sizeMismatch(path, version.sizeBytes as number, sizeBytes);
  const checksum = spec.checksum ?? (request.ignoreAnnouncedChecksums ? undefined : found.checksum);
  const canBeChecked = checksum && (sizeBytes !== undefined || algorithmOf(checksum) !== 'git-sha1');
  return { path, version, sizeBytes, contentType, checksum: canBeChecked ? checksum : undefined };
}

async function fetchSighted(attempt: Attempt, found: Probe, sighting: Sighting): Promise<AttemptResult> {
  const { shift, spec, approach } = attempt;
  const { hashing } = shift.engine.ports;
  const { path: name, sizeBytes = 0 } = sighting;
  if (found.hasRanges && approach.useRanges && sizeBytes > smallFileBytes(shift.job.request)) {
    if (!isWorthKeeping(shift, found)) found.reply.close();
    const mirrors = sighting.checksum ? found.mirrors.slice(0, MAX_ANNOUNCED_MIRRORS) : [];
    return plan(attempt, sighting, { sourceOffset: 0, mirrors });
  }
  const options = { signal: shift.signal, plain: !approach.useRanges, readerCopies: true, crc32: hashing.crc32 };
  const chunks = streamFile(shift.engine.session(shift.job), found, options);
  const pieces = usablePieces(spec, sighting.sizeBytes);
  return store(attempt, sighting, pieces ? checkPieces(chunks, { hashing, pieces, sizeBytes, name }) : chunks);
}

async function attemptMember(attempt: Attempt, member: Member, path: string): Promise<AttemptResult> {
  const { shift, spec, approach } = attempt;
  const sighting = { path, version: member.archive, sizeBytes: spec.size, checksum: spec.checksum };
  if (approach.useRanges && (spec.size ?? 0) > smallFileBytes(shift.job.request)) {
    const { storedRange } = await import('../archive/members.js');
    const range = await storedRange(shift.engine.session(shift.job), spec, member, shift.signal, path);
    if (range && range.end - range.start === spec.size)
      return plan(attempt, sighting, { sourceOffset: range.start, mirrors: [] });
  }
  return store(attempt, sighting, await attempt.openMember(member, path));
}

function attributesOf({ shift, spec }: Attempt, { version, checksum, contentType }: Sighting): Attributes {
  return { ...storageOf(shift.job), contentType, provenance: provenanceOf(shift.job, spec, version, checksum) };
}

async function store(attempt: Attempt, sighting: Sighting, chunks: AsyncIterable<Uint8Array>): Promise<AttemptResult> {
  const { shift, spec, nameUpload } = attempt;
  const { path: name, sizeBytes, checksum } = sighting;
  const outcome = await storeStream(shift, {
    chunks: paced(shift, chunks, { name, sizeBytes, onBytes: (doneBytes) => attempt.onBytes(doneBytes, sizeBytes) }),
    name,
    location: locationOf(shift.job.request, name),
    attributes: attributesOf(attempt, sighting),
    sizeBytes,
    checksum,
    nameUpload,
  });
  return ended(spec, name, outcome);
}

async function plan(
  attempt: Attempt,
  sighting: Sighting,
  source: Pick<Plan, 'sourceOffset' | 'mirrors'>,
): Promise<AttemptResult> {
  const { shift, spec } = attempt;
  const { clock, profile } = shift.engine.ports;
  const { request } = shift.job;
  const { path, version, checksum, sizeBytes = 0 } = sighting;
  const partBytes = partBytesFor(sizeBytes, request, profile, usablePieces(spec, sizeBytes)?.size);
  const workers = workerCount(partCount({ sizeBytes, partBytes }), checksum, request, profile);
  const uploadId = await openUpload(
    shift,
    await attempt.nameUpload(),
    locationOf(request, path),
    attributesOf(attempt, sighting),
  );
  return {
    plan: { ...source, path, uploadId, sizeBytes, partBytes, workers, version, checksum, plannedAtMs: clock.now() },
  };
}
