// The finished parts of an interrupted job pass to the job that supersedes it, in the register of uploads.
import { isDeepStrictEqual } from 'node:util';
import { concurrently } from '../concurrently.js';
import { PartLeases } from '../engine/part-leases.js';
import { isInterruption, type Step } from '../engine/step.js';
import { keys } from '../job/ledger.js';
import type { FileSpec, JobRow, PartRow, Plan, UploadRow } from '../job/records.js';
import { type Row, shortHash } from '../job/rows.js';
import { isSameVersion } from '../origin/revalidate.js';
import { bareIdOf } from './names.js';
import { storageOf } from './publish.js';
import { withRetries } from './retries.js';
import { nameOf, type UploadName, uploadKey } from './uploads.js';

const PARTS_AT_ONCE = 16;

const inheritedName = (location: string): UploadName => ({ user: `inherited-${shortHash(location)}`, attempt: 0 });

/** Moves an open upload into the successor's register, and says whether it did. Otherwise it must be aborted. */
export async function handOverParts(step: Step, row: Row<UploadRow>): Promise<boolean> {
  const { ledger } = step.engine;
  const { id: job, ending } = step.job;
  const { user: file, attempt } = nameOf(row);
  let { inherited } = row.value;
  if (ending?.successor === undefined) return false;
  if (typeof file === 'number') {
    const planned = (await ledger.file(job, file))?.value;
    if (planned?.state !== 'planned' || planned.attempt !== attempt) return false;
    const plan = { ...planned.plan, writer: planned.plan.writer ?? job };
    inherited = { job, file, attempt, plan, id: bareIdOf((await ledger.spec(job, file)).url) };
  }
  // An upload's storage class, key, tags and date are fixed when it is opened.
  const settingsOf = (job: JobRow): unknown => [storageOf(job), job.request.keepTime === true];
  const canTake = (successor: JobRow | undefined): boolean =>
    successor !== undefined && !successor.ending && isDeepStrictEqual(settingsOf(successor), settingsOf(step.job));
  if (!inherited || !canTake(await ledger.job(ending.successor))) return false;
  const key = uploadKey(ending.successor, inheritedName(row.value.location));
  const registered = await ledger.update<UploadRow>(key, (earlier) =>
    earlier ? undefined : { ...row.value, inherited },
  );
  // If the successor has begun to end, it may have been through its register already.
  return registered?.uploadId === row.value.uploadId && canTake(await ledger.job(ending.successor));
}

/** Whether an interrupted job has left parts for this location, which this one has not taken over yet. */
export async function hasInheritance({ engine, job }: Step, location: string): Promise<boolean> {
  return job.predecessors !== undefined && Boolean(await engine.ledger.get(uploadKey(job.id, inheritedName(location))));
}

/** Takes over the upload that an interrupted job left for this file, if it is of the same version and still open. */
export async function inherit(
  step: Step,
  { spec, location, name }: { spec: FileSpec; location: string; name: UploadName },
  wanted: Pick<Plan, 'sizeBytes' | 'sourceOffset' | 'version' | 'checksum'>,
): Promise<Pick<Plan, 'uploadId' | 'partBytes' | 'writer'> | undefined> {
  const { ledger, ports } = step.engine;
  const { id, predecessors } = step.job;
  const row = predecessors && (await ledger.get<UploadRow>(uploadKey(id, inheritedName(location))));
  const from = row?.value.inherited;
  if (!row || !from) return undefined;
  const { plan } = from;
  const isSameSource = from.id === bareIdOf(spec.url) && isSameVersion(plan.version, wanted.version);
  const isSameFile = plan.checksum === wanted.checksum && (isSameSource || plan.checksum !== undefined);
  if (!isSameFile || plan.sizeBytes !== wanted.sizeBytes || plan.sourceOffset !== wanted.sourceOffset) return undefined;
  try {
    await withRetries(step, () => ports.store.upload(location, plan.uploadId).heldParts([]));
  } catch (error) {
    if (isInterruption(error)) throw error;
    return undefined;
  }
  await concurrently(await new PartLeases(step, from, plan).from(1), PARTS_AT_ONCE, ({ number, row: { value } }) => {
    const { hashState, stored, fragments, mixed } = value;
    const part: PartRow = { hashState, stored, fragments, mixed };
    return ledger.put(keys.part(id, name.user as number, name.attempt, number), part);
  });
  step.assertHeld();
  await ledger.put<UploadRow>(uploadKey(id, name), { location, uploadId: plan.uploadId });
  await ledger.delete(row.key);
  return { uploadId: plan.uploadId, partBytes: plan.partBytes, writer: plan.writer };
}
