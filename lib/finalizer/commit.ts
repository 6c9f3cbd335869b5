import { logOutcome, type Stored } from '../destination/outcomes.js';
import { commitOptions, commitUpload } from '../destination/publish.js';
import { withRetries } from '../destination/retries.js';
import { isAlreadyStored } from '../destination/same-object.js';
import { forgetUpload } from '../destination/uploads.js';
import type { NumberedPart } from '../engine/part-leases.js';
import { needsChain } from '../engine/plan.js';
import type { Step } from '../engine/step.js';
import { hasCode } from '../errors.js';
import { locationOf } from '../job/destination.js';
import { type AttemptRef, changeAttempt, withWarnings } from '../job/file-rules.js';
import type { StoredPart, Upload } from '../job/ports.js';
import type { Outcome, PartRow, Plan } from '../job/records.js';

/** How often a late worker may spoil parts before the attempt is given up. */
const MAX_REOPENINGS = 3;

/** Completes the upload, and gives the file's stamp. Gives nothing if some parts must be fetched again first. */
export async function completeUpload(
  step: Step,
  plan: Plan,
  parts: readonly NumberedPart[],
  crc32: number,
): Promise<Pick<Stored, 'stamp' | 'wasKept'> | undefined> {
  const location = locationOf(step.job.request, plan.path);
  const { writer, sizeBytes, cause } = plan;
  const upload = step.engine.ports.store.upload(location, plan.uploadId);
  const stored = parts.map(({ row }) => row.value.stored as StoredPart);
  if (await isAlreadyStored(step, location, cause, { sizeBytes, crc32, parts: stored })) {
    await withRetries(step, () => upload.abort());
    return { stamp: undefined, wasKept: true };
  }
  for (let held = stored, tries = 0; ; tries++) {
    try {
      const commit = (): Promise<string | undefined> => upload.commit(held, commitOptions(step.job, crc32, cause));
      return { stamp: await commitUpload(step, upload, { location, writer, sizeBytes, crc32 }, commit) };
    } catch (error) {
      if (!hasCode(error, 'part_mismatch') || tries === MAX_REOPENINGS) throw error;
      // A worker that had lost its lease has uploaded a part again. The same bytes under a new tag will do.
      held = await withRetries(step, () => upload.heldParts(stored));
      if (held.length === stored.length) continue;
      await reopen(step, plan, upload, { parts, held, error });
      return undefined;
    }
  }
}

async function reopen(
  step: Step,
  plan: Plan,
  upload: Upload,
  { parts, held, error }: { parts: readonly NumberedPart[]; held: readonly StoredPart[]; error: unknown },
): Promise<void> {
  const kept = new Set(held.map(({ number }) => number));
  // A folder saves no hash states, so the last part is reopened too: storing it computes the whole checksum again.
  if (upload.readPart && needsChain(plan.checksum)) kept.delete(parts.length);
  for (const { row } of parts.filter(({ number }) => !kept.has(number)).reverse()) {
    const { hashState, reopenings = 0 } = row.value;
    if (reopenings >= MAX_REOPENINGS) throw error;
    const reopened: PartRow = { hashState: upload.readPart ? undefined : hashState, reopenings: reopenings + 1 };
    await step.engine.ledger.put(row.key, reopened, row);
  }
}

/** The workers' last report counts the reopened parts as done. Without it, the shard starts workers for them again. */
export function callWorkersBack(step: Step, ref: AttemptRef): Promise<void> {
  return changeAttempt(step.engine.ledger, ref, (row) => ({ ...row, progress: undefined, woken: undefined }));
}

export async function markDone(step: Step, ref: AttemptRef, outcome: Outcome): Promise<void> {
  await changeAttempt(step.engine.ledger, ref, ({ plan, warnings }) => {
    return {
      state: 'ended',
      run: step.job.run,
      attempt: ref.attempt,
      outcome: withWarnings({ ...outcome, path: plan.path }, warnings),
    };
  });
  await forgetUpload(step, { user: ref.file, attempt: ref.attempt });
  logOutcome(step, '', outcome);
}
