// One attempt at one file: see what is there, probe, then store it at once or plan it for the workers.

import { checkAfterProbe, checkBeforeProbe, provenanceOf } from '../destination/existing.js';
import { likelyPath } from '../destination/outcomes.js';
import { storageOf } from '../destination/publish.js';
import { type Content, storeStream } from '../destination/store-stream.js';
import { openUpload, type UploadName } from '../destination/uploads.js';
import { checkPieces, usablePieces } from '../engine/pieces.js';
import { partBytesFor, partCount, smallFileBytes, workerCount } from '../engine/plan.js';
import type { Step } from '../engine/step.js';
import { locationOf } from '../job/destination.js';
import { FIRST_STRATEGY } from '../job/file-rules.js';
import type { Attributes } from '../job/ports.js';
import type { FileSpec, Member, Outcome, Plan, Strategy } from '../job/records.js';
import type { Probe } from '../origin/probe.js';
import { streamFile } from '../origin/stream.js';
import { describeFile, type ProbedFile, probeFile } from './probe-file.js';
import { paced } from './stream-deadline.js';

const MAX_ANNOUNCED_MIRRORS = 8;

export interface Attempt {
  step: Step;
  spec: FileSpec;
  strategy: Strategy;
  /** Records the attempt in the ledger. Only one that opens an upload needs to. */
  nameUpload(): Promise<UploadName>;
  openMember(member: Member, name: string): Promise<AsyncIterable<Uint8Array>>;
  onBytes(doneBytes: number, sizeBytes: number | undefined): void;
}

export type AttemptResult = { outcome: Outcome } | { plan: Plan };

export async function attemptFile(attempt: Attempt): Promise<AttemptResult> {
  const { step, spec } = attempt;
  const session = step.engine.session(step.job);
  const path = likelyPath(step, spec);
  const early = await checkBeforeProbe(step, spec, path, attempt.strategy === FIRST_STRATEGY);
  if (early.outcome) return ended(spec, path, early.outcome);
  if (spec.member) return attemptMember(attempt, spec.member, path);

  const found = await probeFile(step, spec, attempt.strategy, path);
  let result: AttemptResult | undefined;
  try {
    const probed = describeFile(step, spec, found, path);
    const outcome = await checkAfterProbe(step, spec, early, probed.path, {
      ...found.version,
      checksum: found.checksum,
    });
    result = outcome ? ended(spec, probed.path, outcome) : await fetchProbed(attempt, found, probed);
    return result;
  } finally {
    if (result && 'plan' in result && isWorthKeeping(step, found)) session.keep(result.plan.uploadId, found.reply);
    else found.reply.close();
  }
}

/** The probe's body is the file's first part. Only a worker in this process can go on with it. */
function isWorthKeeping({ engine }: Step, { askedBytes = 0 }: Probe): boolean {
  return engine.ports.profile.connectionsPerWorker === Infinity && askedBytes > 1;
}

function ended(spec: FileSpec, path: string, outcome: Outcome): AttemptResult {
  return { outcome: spec.path === undefined ? { ...outcome, path } : outcome };
}

async function fetchProbed(attempt: Attempt, found: Probe, probed: ProbedFile): Promise<AttemptResult> {
  const { step, spec, strategy } = attempt;
  const { hashing } = step.engine.ports;
  const { path: name, sizeBytes = 0 } = probed;
  if (found.hasRanges && strategy.useRanges && sizeBytes > smallFileBytes(step.job.request)) {
    if (!isWorthKeeping(step, found)) found.reply.close();
    const mirrors = probed.checksum ? found.mirrors.slice(0, MAX_ANNOUNCED_MIRRORS) : [];
    return plan(attempt, probed, { sourceOffset: 0, mirrors });
  }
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
  const pieces = usablePieces(spec, probed.sizeBytes);
  const chunks = pieces ? checkPieces(stream, { hashing, pieces, sizeBytes, name }) : stream;
  return store(attempt, probed, { chunks, crc32: () => crc32 });
}

async function attemptMember(attempt: Attempt, member: Member, path: string): Promise<AttemptResult> {
  const { step, spec, strategy } = attempt;
  const probed = { path, version: member.archive, sizeBytes: spec.size, checksum: spec.checksum };
  if (strategy.useRanges && (spec.size ?? 0) > smallFileBytes(step.job.request)) {
    const { storedRange } = await import('../archive/members.js');
    const range = await storedRange(step.engine.session(step.job), spec, member, step.signal, path);
    if (range && range.end - range.start === spec.size)
      return plan(attempt, probed, { sourceOffset: range.start, mirrors: [] });
  }
  return store(attempt, probed, { chunks: await attempt.openMember(member, path) });
}

function attributesOf({ step, spec }: Attempt, { version, checksum, contentType }: ProbedFile): Attributes {
  return { ...storageOf(step.job), contentType, provenance: provenanceOf(step.job, spec, version, checksum) };
}

async function store(
  attempt: Attempt,
  probed: ProbedFile,
  { chunks, crc32 }: Pick<Content, 'chunks' | 'crc32'>,
): Promise<AttemptResult> {
  const { step, spec, nameUpload } = attempt;
  const { path: name, sizeBytes, checksum } = probed;
  const outcome = await storeStream(step, {
    chunks: paced(step, chunks, { name, sizeBytes, onBytes: (doneBytes) => attempt.onBytes(doneBytes, sizeBytes) }),
    name,
    location: locationOf(step.job.request, name),
    attributes: attributesOf(attempt, probed),
    sizeBytes,
    checksum,
    crc32,
    nameUpload,
  });
  return ended(spec, name, outcome);
}

async function plan(
  attempt: Attempt,
  probed: ProbedFile,
  source: Pick<Plan, 'sourceOffset' | 'mirrors'>,
): Promise<AttemptResult> {
  const { step, spec } = attempt;
  const { clock, profile, store } = step.engine.ports;
  const { request } = step.job;
  const { path, version, checksum, sizeBytes = 0 } = probed;
  const partBytes = partBytesFor(sizeBytes, request, profile, usablePieces(spec, sizeBytes)?.size);
  const workers = workerCount(partCount({ sizeBytes, partBytes }), checksum, request, profile);
  const location = locationOf(request, path);
  const begin = (): Promise<string> => store.begin(location, attributesOf(attempt, probed));
  const uploadId = await openUpload(step, await attempt.nameUpload(), location, begin);
  return {
    plan: { ...source, path, uploadId, sizeBytes, partBytes, workers, version, checksum, plannedAtMs: clock.now() },
  };
}
