// A link's signature or token runs out, and the `get` that it stopped goes on under a fresh one.
import type { Engine } from '../engine/engine.js';
import type { JobRow } from '../job/records.js';
import type { CheckedRequest } from '../job/request.js';
import { isStrong } from '../origin/placement.js';
import { currentVersion, isSameVersion } from '../origin/revalidate.js';
import { sourceIdOf } from '../origin/url.js';

/** Whether the job is of this very URL, but for its login or signature. */
export function isSameLink(job: JobRow, { url = '' }: CheckedRequest): boolean {
  return sourceIdOf(job.request.url ?? '') === sourceIdOf(url);
}

/** A token can also say which file is meant, so the job's parts count only if the origin shows the same file. */
export async function leadsToSameFile(engine: Engine, job: JobRow, request: CheckedRequest): Promise<boolean> {
  const row = (await engine.ledger.file(job.id, 0))?.value;
  if (row?.state !== 'planned') return !job.ending && row?.state !== 'ended' && row?.state !== 'faulted';
  const { version, checksum } = row.plan;
  if (checksum !== undefined && request.checksum !== undefined) return true;
  if (!isStrong(version.etag) || request.noRanges) return false;
  const session = engine.session({ ...job, id: `${job.id} fresh`, request });
  const seen = await currentVersion(session, { url: request.url as string }, version, new AbortController().signal);
  return seen?.etag !== undefined && isSameVersion(version, seen);
}
