import { type Checksum, crc32Checksum } from '../checksum/checksum.js';
import type { Step } from '../engine/step.js';
import { hasCode, RangehaulError } from '../errors.js';
import type { Attributes, CommitOptions, Provenance, StoredFile } from '../job/ports.js';
import type { JobRow, Outcome } from '../job/records.js';
import { persist } from './uploads.js';

export function isOwnWork(
  { id }: JobRow,
  stored: StoredFile | undefined,
): stored is StoredFile & { provenance: Provenance } {
  return stored?.provenance?.writer === id;
}

export function commitOptions({ request }: JobRow, crc32: number): CommitOptions {
  return { crc32, exclusive: request.ifExists === 'skip' || request.ifExists === 'fail' };
}

export function storageOf({ request }: JobRow): Attributes {
  return { storageClass: request.storageClass, kmsKeyId: request.kmsKeyId };
}

/** Runs the call that makes a file visible. If its answer was lost and it is refused when repeated, the file decides. */
export async function publish(step: Step, location: string, call: () => Promise<void>): Promise<void> {
  try {
    await persist(step, () => {
      step.assertHeld();
      return call();
    });
  } catch (error) {
    if (!hasCode(error, 'upload_gone', 'exists') || !isOwnWork(step.job, await statOf(step, location))) throw error;
  }
}

export function statOf(step: Step, location: string): Promise<StoredFile | undefined> {
  return persist(step, () => step.engine.ports.store.stat(location));
}

export function doneOutcome(facts: {
  sizeBytes: number;
  crc32?: number;
  checksum?: Checksum;
  wasSized: boolean;
}): Outcome {
  const { sizeBytes, crc32, checksum, wasSized } = facts;
  return {
    state: 'done',
    size: sizeBytes,
    checksum: checksum ?? (crc32 === undefined ? undefined : crc32Checksum(crc32)),
    verified: checksum ? 'checksum' : wasSized ? 'size' : 'none',
  };
}

export function sizeMismatch(name: string, actual: number | 'more', expectedBytes: number): RangehaulError {
  const found = actual === 'more' ? 'more than' : `${actual} bytes, not`;
  const message = `${name} has ${found} the ${expectedBytes} bytes expected. Nothing was written; check the size and the source.`;
  return new RangehaulError('size_mismatch', message);
}
