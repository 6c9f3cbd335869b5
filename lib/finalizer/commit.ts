import { assertChecksum, type Checksum, crc32Checksum } from '../checksum/checksum.js';
import { combineCrc32 } from '../checksum/combine.js';
import { logOutcome } from '../coordinator/process-file.js';
import { commitOptions, doneOutcome, isOwnWork, publish, statOf } from '../destination/publish.js';
import { forgetUpload, persist } from '../destination/uploads.js';
import { type NumberedPart, PartLeases } from '../engine/part-leases.js';
import { needsChain, partCount } from '../engine/plan.js';
import { isInterruption, type Shift } from '../engine/step.js';
import { hasCode, RangehaulError, toFailure } from '../errors.js';
import { locationOf } from '../job/destination.js';
import { type AttemptRef, changeAttempt, faulted, laneStepFor } from '../job/file-rules.js';
import type { StoredPart, Upload } from '../job/ports.js';
import type { Outcome, PartRow, Plan, PlannedFile } from '../job/records.js';

/** How often a late worker may spoil parts before the attempt is given up. */
const MAX_REOPENINGS = 3;

/** Checks a file whose parts are all done, and only then makes it visible. */
export async function runCommit(shift: Shift, index: number): Promise<void> {
  const { ledger, ports } = shift.engine;
  const file = (await ledger.file(shift.job.id, index))?.value;
  if (file?.state !== 'planned') return;
  const { plan, attempt } = file;
  const ref = { job: shift.job.id, file: index, attempt };
  const parts = await new PartLeases(shift, ref, plan).from(1);

  if (parts.filter(({ row }) => row.value.stored).length < partCount(plan)) {
    await callWorkersBack(shift, ref);
  } else {
    try {
      const outcome = await commit(shift, file, parts);
      await (outcome ? markDone(shift, ref, outcome) : callWorkersBack(shift, ref));
    } catch (error) {
      if (isInterruption(error)) throw error;
      const mixed = (['sources', 'versions'] as const).find((kind) =>
        parts.some(({ row }) => row.value.mixed === kind),
      );
      await changeAttempt(ledger, ref, (row) => faulted(row, shift.job.run, { ...toFailure(error), mixed }));
    }
  }
  await ports.queue.send([laneStepFor(shift.job, index)]);
}

/** Gives nothing if some parts must be fetched again. */
async function commit(shift: Shift, file: PlannedFile, parts: readonly NumberedPart[]): Promise<Outcome | undefined> {
  const { plan } = file;
  const location = locationOf(shift.job.request, plan.path);
  const upload = shift.engine.ports.store.upload(location, plan.uploadId);
  const stored = parts.map(({ row }) => row.value.stored as StoredPart);
  const crc32 = combineCrc32(stored);

  assertTiles(stored, plan);
  assertDigest(plan, parts.at(-1)?.row.value, crc32);
  for (let held = stored, tries = 0; ; tries++) {
    try {
      await publish(shift, location, () => upload.commit(held, commitOptions(shift.job, crc32)));
      break;
    } catch (error) {
      if (!hasCode(error, 'part_mismatch') || tries === MAX_REOPENINGS) throw error;
      // A worker that had lost its lease has uploaded a part again. The same bytes under a new tag will do.
      held = await persist(shift, () => upload.heldParts(stored));
      if (held.length < stored.length) return void (await reopen(shift, plan, upload, { parts, held, error }));
    }
  }
  await confirm(shift, location, plan, crc32);
  return doneOutcome({ sizeBytes: plan.sizeBytes, crc32, checksum: plan.checksum, wasSized: true });
}

function assertTiles(parts: readonly StoredPart[], { path, sizeBytes }: Plan): void {
  const end = parts.reduce(
    (at, part, index) => (part.offset === at && part.number === index + 1 ? at + part.sizeBytes : Number.NaN),
    0,
  );
  if (end !== sizeBytes)
    throw new RangehaulError('part_mismatch', `The parts of ${path} do not add up to its ${sizeBytes} bytes.`);
}

function assertDigest({ path, checksum }: Plan, lastPart: PartRow | undefined, crc32: number): void {
  if (checksum)
    assertChecksum(path, needsChain(checksum) ? (lastPart?.hashState as Checksum) : crc32Checksum(crc32), checksum);
}

async function confirm(shift: Shift, location: string, { sizeBytes }: Plan, crc32: number): Promise<void> {
  const stored = await statOf(shift, location);
  // Another writer may have replaced the file already, and some roles may write but not look.
  if (!isOwnWork(shift.job, stored) || (stored.sizeBytes === sizeBytes && (stored.crc32 ?? crc32) === crc32)) return;
  const message = `The store accepted ${location} but reports other content (${stored.sizeBytes} bytes). Do not use it, and check the store.`;
  throw new RangehaulError('write_failed', message);
}

async function reopen(
  shift: Shift,
  plan: Plan,
  upload: Upload,
  { parts, held, error }: { parts: readonly NumberedPart[]; held: readonly StoredPart[]; error: unknown },
): Promise<void> {
  const kept = new Set(held.map(({ number }) => number));
  // Without saved states nothing ties a new fetch to the digest, so the last part goes too and has it worked out afresh.
  if (upload.readPart && needsChain(plan.checksum)) kept.delete(parts.length);
  for (const { row } of parts.filter(({ number }) => !kept.has(number)).reverse()) {
    const { hashState, reopenings = 0 } = row.value;
    if (reopenings >= MAX_REOPENINGS) throw error;
    const reopened: PartRow = { hashState: upload.readPart ? undefined : hashState, reopenings: reopenings + 1 };
    await shift.engine.ledger.put(row.key, reopened, row);
  }
}

/** The workers' floor is above the parts that are open again, so it is dropped, and the lane wakes them anew. */
function callWorkersBack(shift: Shift, ref: AttemptRef): Promise<void> {
  return changeAttempt(shift.engine.ledger, ref, (row) => ({ ...row, progress: undefined, woken: undefined }));
}

export async function markDone(shift: Shift, ref: AttemptRef, outcome: Outcome): Promise<void> {
  await changeAttempt(shift.engine.ledger, ref, ({ plan, warnings }) => {
    return {
      state: 'ended',
      run: shift.job.run,
      attempt: ref.attempt,
      outcome: { ...outcome, path: plan.path, warnings },
    };
  });
  await forgetUpload(shift, { user: ref.file, attempt: ref.attempt });
  logOutcome(shift, '', outcome);
}
