// Some stored files may not be replaced by other bytes. What arrives for one of them is only compared with it.

import type { Step } from '../engine/step.js';
import { RangehaulError } from '../errors.js';
import { isS3 } from '../job/destination.js';
import { isMember } from '../job/file-rules.js';
import type { FileSpec, JobRow, Outcome } from '../job/records.js';
import { isMirror } from '../job/source-identity.js';
import type { Version } from '../origin/placement.js';
import type { Fetch, Verdict } from './compare.js';
import type { ExistingFile } from './existing.js';
import { isHidden } from './names.js';
import { keptOutcome } from './outcomes.js';
import { checksumOfStream, SHA256 } from './stored-digest.js';

/** A hidden file on a disk that rangehaul did not write, at a name that the source chose. */
export function isGuarded({ request }: JobRow, path: string, verdict: Verdict): verdict is Fetch & { isForeign: true } {
  return (
    verdict.action === 'fetch' && verdict.isForeign === true && isMirror(request) && !isS3(request.to) && isHidden(path)
  );
}

/**
 * For a guarded file, and for bytes from a mirror that no checksum vouches for: the mirror may be the stale one. It
 * writes nothing, and rejects unless the content is what is stored.
 */
export async function keepIfSame(
  step: Step,
  existing: ExistingFile,
  spec: FileSpec,
  verdict: Fetch,
  {
    chunks,
    version,
    isDecompressed,
  }: { chunks: AsyncIterable<Uint8Array>; version: Version; isDecompressed?: boolean },
): Promise<Outcome> {
  const { job, engine } = step;
  const stored = await existing.look();
  const sizeBytes = spec.size ?? (isMember(spec) ? undefined : version.sizeBytes);
  const mayBeSame = stored !== null && (isDecompressed || (sizeBytes ?? stored.sizeBytes) === stored.sizeBytes);
  const expected = mayBeSame && (verdict.known?.checksum ?? (await existing.digest(SHA256)));
  const found = expected && (await checksumOfStream(engine.ports.hashing, chunks, expected, stored.sizeBytes));
  if (stored && found && found.checksum === expected && found.sizeBytes === stored.sizeBytes) {
    const { etag, lastModified } = version;
    const stranger = {
      size: stored.sizeBytes,
      checksum: expected,
      verified: 'size',
      stamp: stored.stamp,
      foreign: !spec.recorded || spec.recorded.foreign,
    } as const;
    return keptOutcome(spec, {
      copy: verdict.isForeign ? { ...stranger, etag, lastModified } : { ...(verdict.known ?? stranger) },
    });
  }
  const remedy = 'or pass --if-exists replace';
  throw isGuarded(job, existing.path, verdict)
    ? new RangehaulError(
        'exists',
        `${existing.location} is a hidden file whose content rangehaul did not write, so it was not replaced. Move it, leave it out with --exclude, ${remedy}.`,
      )
    : new RangehaulError(
        'checksum_mismatch',
        `A mirror's copy differs from ${existing.location}, and there is no checksum to show which is right, so the file was not replaced. Run this again when the file's own URL answers, ${remedy}.`,
      );
}
