// A job's register of open uploads. An entry is written before its upload is opened, so none can go unrecorded.

import { type Shift, Stop } from '../engine/step.js';
import { hasCode } from '../errors.js';
import { keys } from '../job/ledger.js';
import type { Attributes } from '../job/ports.js';
import type { UploadRow } from '../job/records.js';
import { type Row, sortable } from '../job/rows.js';
import { Patience } from '../origin/retry.js';
import { MINUTE } from '../units.js';

const STORE_PATIENCE_MS = MINUTE;

/** Whose upload it is. An attempt's number is never used twice, and opening a later one discards the earlier. */
export interface UploadName {
  /** A file's number or, for what has no row in the ledger, a name. */
  user: number | string;
  attempt: number;
}

/** With no row to count attempts in, the time tells them apart. */
export function unnumbered({ engine }: Shift, user: string): UploadName {
  return { user, attempt: Math.floor(engine.ports.clock.now()) };
}

/** Calls the store until a fault that may pass has passed. */
export async function persist<T>(shift: Shift, call: () => Promise<T>, signal = shift.signal): Promise<T> {
  const patience = new Patience(shift.engine.ports.clock, STORE_PATIENCE_MS);
  for (;;) {
    try {
      return await call();
    } catch (error) {
      await patience.endure(error, signal, hasCode(error, 'unavailable'));
    }
  }
}

function keyOf({ job }: Shift, { user, attempt }: UploadName): Row<UploadRow>['key'] {
  return keys.upload(job.id, `${user}#${sortable(attempt)}`);
}

export async function openUpload(
  shift: Shift,
  name: UploadName,
  location: string,
  attributes: Attributes,
): Promise<string> {
  const { ledger, ports } = shift.engine;
  await discardUploads(shift, name.user, name.attempt);
  const intent = await ledger.put<UploadRow>(keyOf(shift, name), { location });
  if (!intent) throw new Stop('superseded');
  shift.assertHeld();
  const uploadId = await ports.store.begin(location, attributes);
  const isRecorded = await ledger.put<UploadRow>(intent.key, { location, uploadId }, intent);
  // If the job is ending, the finalizer may have been through the register already.
  await shift.refreshJob();
  if (isRecorded && !shift.signal.aborted) return uploadId;
  await ports.store.upload(location, uploadId).abort();
  await ledger.delete(intent.key);
  throw new Stop('superseded');
}

/** For an upload that has been committed. */
export function forgetUpload(shift: Shift, name: UploadName): Promise<void> {
  return shift.engine.ledger.delete(keyOf(shift, name));
}

/** Aborts one user's uploads from before the given attempt. */
export async function discardUploads(shift: Shift, user: UploadName['user'], beforeAttempt: number): Promise<void> {
  for (const row of await registered(shift, `${user}#`)) {
    if (nameOf(row).attempt < beforeAttempt) await discardUpload(shift, row);
  }
}

export function registered({ engine, job }: Shift, prefix = ''): Promise<Row<UploadRow>[]> {
  const { partition, sort } = keys.upload(job.id, prefix);
  return engine.ledger.query<UploadRow>({ partition, prefix: sort });
}

export function nameOf({ key }: Row<UploadRow>): UploadName {
  const [, user = '', attempt] = key.sort.split('#');
  return { user: /^\d+$/.test(user) ? Number(user) : user, attempt: Number(attempt) };
}

export async function abortUpload({ engine, job }: Shift, { location, uploadId }: UploadRow): Promise<void> {
  const { store, log } = engine.ports;
  try {
    await (uploadId === undefined ? store.abortStrays(location) : store.upload(location, uploadId).abort());
  } catch (error) {
    if (hasCode(error, 'unavailable')) throw error;
    // Such as a bucket that is gone, or no right to abort. Waiting would not help, and the job must still end.
    if (uploadId)
      log.warn(`An upload to ${location} could not be aborted: ${(error as Error).message}`, { job: job.id });
  }
}

async function discardUpload(shift: Shift, row: Row<UploadRow>): Promise<void> {
  await abortUpload(shift, row.value);
  await shift.engine.ledger.delete(row.key);
}
