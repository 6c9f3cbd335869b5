import { algorithmOf } from '../checksum/checksum.js';
import { type Fetch, REASONS } from '../destination/compare.js';
import { attributesOf, ExistingFile } from '../destination/existing.js';
import { inherit } from '../destination/inheritance.js';
import { causeOf, doneOutcome, likelyPath, settledOutcome, unprobedOutcome } from '../destination/outcomes.js';
import { isGuarded, keepIfSame } from '../destination/same-bytes.js';
import { assertSizeAllowed, assertWithinMaxSize, withinMaxSize } from '../destination/size-checks.js';
import { type Content, storeStream } from '../destination/store-stream.js';
import { openUpload } from '../destination/uploads.js';
import { storeOf } from '../destination/versions/overlay.js';
import { checkPieces, usablePieces } from '../engine/pieces.js';
import { needsChain, partBytesFor, runPartsFor, smallFileBytes, workerCount } from '../engine/plan.js';
import { cutFor } from '../engine/shares.js';
import type { Step } from '../engine/step.js';
import { hasCode, RangehaulError } from '../errors.js';
import { isS3, locationOf } from '../job/destination.js';
import { withWarnings } from '../job/file-rules.js';
import type { Cause, FileSpec, Member, Outcome, Plan } from '../job/records.js';
import { servingOf } from '../origin/host-kinds.js';
import { mayBeMailbox } from '../origin/mailbox.js';
import { FIRST_STRATEGY } from '../origin/pace/fallbacks.js';
import type { Probe } from '../origin/probe.js';
import { streamFile } from '../origin/stream.js';
import { sourceIdOf } from '../origin/url.js';
import { SECOND } from '../units.js';
import type { Attempt } from './attempt-input.js';
import { withLastLook } from './last-look.js';
import {
  assertNoNotice,
  describeFile,
  doubtAbout,
  type ProbedFile,
  probeFile,
  withoutWrongHint,
} from './probe-file.js';

const MAX_ANNOUNCED_MIRRORS = 8;

export type AttemptResult = { outcome: Outcome } | { plan: Plan };

export async function attemptFile(attempt: Attempt): Promise<AttemptResult> {
  const { step, spec, strategy } = attempt;
  const { job } = step;
  // Trust the S3 listing only on the first try: an earlier try may have written the file since.
  const trustsListing = job.run === 1 && strategy === FIRST_STRATEGY && isS3(job.request.to);
  const likely = new ExistingFile(step, spec, likelyPath(step, spec), trustsListing, attempt.isUntouched);
  const early = (await isSurelyNamed(spec, likely)) ? await likely.compare(spec.member?.archive) : undefined;
  const isInDoubt =
    early?.action === 'fetch' && (early.reason === REASONS.unanswered || isGuarded(job, likely.path, early));
  const outcome = early && !isInDoubt ? unprobedOutcome(job, spec, early, likely.path) : undefined;
  if (outcome) return ended(spec, likely.path, outcome);
  if (spec.member) return attemptMember(attempt, spec.member, likely, early as Fetch);

  const found = await probeFile(attempt, likely.path);
  let result: AttemptResult | undefined;
  try {
    const seen = await withoutWrongHint(step, spec, found, likely.path);
    await assertNoNotice(step, seen, found, likely.path, attempt.earlierBytes);
    const probed = describeFile(step, seen, found, likely.path);
    const existing = probed.path === likely.path ? likely : new ExistingFile(step, spec, probed.path);
    result = await fetchProbed({ ...attempt, spec: seen }, found, probed, { existing, isRenamed: existing !== likely });
    return 'outcome' in result ? { outcome: warnIfOverlong(result.outcome, found) } : result;
  } catch (error) {
    // A link that refused a second request may only allow one connection. As one stream the file is lost anyway.
    const hostStats = step.engine.session(job).hostStatsOf(found.host);
    const mayHaveRanges = found.reply.status === 206 && hostStats.hasReusableLinks === false && !attempt.isSecond;
    if (!hasCode(error, 'too_slow') || !mayHaveRanges || step.signal.aborted) throw error;
    hostStats.hasReusableLinks = true;
    found.reply.close();
    return attemptFile({ ...attempt, isSecond: true, earlierBytes: found.version.sizeBytes });
  } finally {
    if (result && 'plan' in result && isWorthKeeping(step, found))
      step.engine.session(job).keep(result.plan.uploadId, found.reply);
    else found.reply.close();
  }
}

/** The extra bytes may be a script's footer, or the end of a file whose length was counted in characters. */
function warnIfOverlong(outcome: Outcome, { reply }: Probe): Outcome {
  if (!reply.isOverlong || reply.status !== 200 || outcome.verified === 'checksum') return outcome;
  const what = `${reply.url.host} sent more bytes than its Content-Length said, and they were dropped.`;
  return withWarnings(outcome, [`${what} Check that the file's end is not missing.`]);
}

/** A single URL's name may yet come from the origin, unless the file at its likely name is from that URL. */
async function isSurelyNamed(spec: FileSpec, likely: ExistingFile): Promise<boolean> {
  if (spec.path !== undefined) return true;
  const stored = await likely.look().catch((error: unknown) => {
    if (!hasCode(error, 'write_failed')) throw error;
  });
  return stored?.provenance?.sourceId === sourceIdOf(spec.url);
}

/** The probe's body is the file's first part. Only a worker in this process can go on with it. */
function isWorthKeeping({ engine }: Step, { askedBytes = 0 }: Probe): boolean {
  return engine.ports.profile.isOneProcess && askedBytes > 1;
}

function ended(spec: FileSpec, path: string, outcome: Outcome): { outcome: Outcome } {
  return { outcome: spec.path === undefined ? { ...outcome, path } : outcome };
}

async function fetchProbed(
  attempt: Attempt,
  found: Probe,
  probed: ProbedFile,
  { existing, isRenamed }: { existing: ExistingFile; isRenamed: boolean },
): Promise<AttemptResult> {
  const { step, spec, strategy } = attempt;
  const { job } = step;
  const { path, version, checksum, isDecompressed, sizeBytes = 0 } = probed;
  const decompression = isDecompressed
    ? new (await import('./decompress.js')).Decompression(attempt, found, probed)
    : undefined;
  const verdict = await existing.compare({ ...version, checksum: spec.checksum ? undefined : checksum });
  if (verdict.action === 'fetch') {
    if (isRenamed && verdict.isForeign) {
      const message = `The server names the file ${path}, but a different file exists at ${existing.location}. Choose a name yourself, or use --if-exists replace.`;
      throw new RangehaulError('exists', message);
    }
    const isUnvouchedMirror =
      strategy.source > 0 && !spec.checksum && verdict.known && job.request.ifExists === 'update';
    if (isUnvouchedMirror || isGuarded(job, path, verdict)) {
      const chunks =
        decompression?.chunks() ?? attempt.timed(streamOf(attempt, found, probed).chunks, path, probed.sizeBytes);
      return ended(spec, path, await keepIfSame(step, existing, spec, verdict, { chunks, version, isDecompressed }));
    }
  }
  const outcome = settledOutcome(job, spec, verdict, path);
  if (outcome) return ended(spec, path, outcome);
  const cause = causeOf(job, spec, verdict as Fetch);
  const doubt = await doubtAbout(step, spec, found, probed, cause.change === 'updated');
  const file = { ...probed, cause: { ...cause, doubt } };
  if (decompression) return ended(spec, path, await decompression.store(file.cause));
  if (!found.hasRanges || !strategy.useRanges || sizeBytes <= smallFileBytes(job.request)) {
    return store(attempt, file, streamOf(attempt, found, probed));
  }
  assertWithinMaxSize(job, path, sizeBytes);
  if (await mayBeMailbox(step.engine.session(job), found, step.signal))
    return store(attempt, file, streamOf(attempt, { ...found, hasRanges: false }, probed));
  const isWhole = sizeBytes < Math.min(found.askedBytes ?? 0, attempt.wholeBytes(false) + 1);
  attempt.noteSize(sizeBytes);
  if (isWhole) return storeWhole(attempt, file, found);
  if (!isWorthKeeping(step, found)) found.reply.close();
  return plan(attempt, file, {
    sourceOffset: 0,
    serving: servingOf(found.reply),
    mirrors: checksum ? found.mirrors.slice(0, MAX_ANNOUNCED_MIRRORS) : [],
  });
}

type Stream = Pick<Content, 'chunks' | 'crc32SoFar'> & { canBeSplit?: boolean };
type FileToFetch = ProbedFile & { cause: Cause };

function streamOf({ step, spec, strategy }: Attempt, found: Probe, { path: name, sizeBytes }: ProbedFile): Stream {
  const { hashing } = step.engine.ports;
  let crc32 = 0;
  const stream = streamFile(step.engine.session(step.job), found, {
    signal: step.signal,
    plain: !strategy.useRanges,
    readerCopies: true,
    crc32: hashing.crc32,
    onCrc32: (soFar) => {
      crc32 = soFar;
    },
  });
  const pieces = usablePieces(spec, sizeBytes);
  const chunks = pieces ? checkPieces(stream, { hashing, pieces, sizeBytes: sizeBytes ?? 0, name }) : stream;
  return { chunks: withinMaxSize(step.job, name, chunks), crc32SoFar: () => crc32 };
}

/** For a file that could have been fetched in parts. */
async function storeWhole(attempt: Attempt, file: FileToFetch, found: Probe): Promise<AttemptResult> {
  const { engine, job, signal } = attempt.step;
  let warnings: string[] | undefined;
  const warn = (message: string): void => {
    warnings = [message];
  };
  const stream = streamOf(attempt, found, file);
  const chunks = file.checksum
    ? stream.chunks
    : withLastLook(stream.chunks, engine.session(job), found, { signal, warn });
  const { outcome } = await store(attempt, file, { ...stream, chunks, canBeSplit: true });
  return { outcome: withWarnings(outcome, warnings) };
}

async function attemptMember(
  attempt: Attempt,
  member: Member,
  existing: ExistingFile,
  verdict: Fetch,
): Promise<AttemptResult> {
  const { step, spec, strategy } = attempt;
  const { path } = existing;
  const version = member.archive;
  if (isGuarded(step.job, path, verdict)) {
    const chunks = await attempt.openMember(member, path);
    return { outcome: await keepIfSame(step, existing, spec, verdict, { chunks, version }) };
  }
  const file = {
    path,
    version,
    sizeBytes: spec.size,
    checksum: spec.checksum,
    cause: causeOf(step.job, spec, verdict),
  };
  if (strategy.useRanges && (spec.size ?? 0) > smallFileBytes(step.job.request)) {
    const { storedRange } = await import('../archive/members.js');
    const range = await storedRange(step.engine.session(step.job), spec, member, step.signal, path);
    if (range && range.end - range.start === spec.size)
      return plan(attempt, file, { sourceOffset: range.start, mirrors: [] });
  }
  return store(attempt, file, { chunks: await attempt.openMember(member, path) });
}

async function store(
  attempt: Attempt,
  file: FileToFetch,
  { chunks, crc32SoFar, canBeSplit }: Stream,
): Promise<{ outcome: Outcome }> {
  const { step, spec, nameUpload } = attempt;
  const { path: name, version, sizeBytes, checksum, cause } = file;
  const stored = await storeStream(step, {
    chunks: attempt.timed(chunks, name, sizeBytes, canBeSplit),
    location: locationOf(step.job.request, name),
    attributes: attributesOf(step.job, spec, file),
    ...{ name, sizeBytes, checksum, cause, crc32SoFar, nameUpload },
  });
  return ended(spec, name, doneOutcome(step.job.id, stored, version, cause));
}

async function plan(
  attempt: Attempt,
  file: FileToFetch,
  source: Pick<Plan, 'sourceOffset' | 'mirrors' | 'serving'>,
): Promise<AttemptResult> {
  const { step, spec } = attempt;
  const { clock, profile, hashing, presence } = step.engine.ports;
  const { request } = step.job;
  const { path, version, checksum, cause, sizeBytes = 0 } = file;
  assertSizeAllowed(step.job, { name: path, sizeBytes, cause });
  const wanted = { ...source, path, sizeBytes, version, checksum, cause };
  const cut = cutFor(step.job, profile, wanted);
  const partBytes = partBytesFor(sizeBytes, { ...request, ...cut }, profile, usablePieces(spec, sizeBytes)?.size);
  const location = locationOf(request, path);
  const name = await attempt.nameUpload();
  const begin = (): Promise<string> => storeOf(step).begin(location, attributesOf(step.job, spec, file));
  const upload = (await inherit(step, { spec, location, name }, wanted)) ?? {
    partBytes,
    uploadId: await openUpload(step, name, location, begin),
  };
  const sized = { ...wanted, ...upload, ...cut };
  const isDigestShared = needsChain(checksum) && !profile.isOneProcess;
  const digest = isDigestShared ? await hashing.savableSpeed(algorithmOf(checksum)) : undefined;
  const workers = workerCount({ ...sized, digestBytesPerMs: digest && digest.bytesPerSecond / SECOND }, profile);
  const runParts = runPartsFor({ ...sized, workers }, profile);
  return { plan: { ...wanted, ...upload, workers, runParts, plannedAtMs: clock.now(), plannedBy: presence?.id } };
}
