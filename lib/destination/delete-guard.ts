// The limits on deleting. No I/O.

import type { Failure } from '../errors.js';
import type { GoneSummary, JobRow, Listing, Tally } from '../job/records.js';
import { grouped } from '../text.js';

interface Job extends Pick<JobRow, 'request'> {
  listing: Pick<Listing, 'files' | 'doubt' | 'recordDamage'> & { gone?: Omit<GoneSummary, 'pages'> };
}
type Missing = Pick<Tally, 'missing'>;

/** Gives the source's sizes if it has fewer than half the files that it had. Those that went long ago do not count. */
export function shrinkage(
  { request, listing }: Job,
  { missing = 0 }: Missing,
): { from: number; to: number } | undefined {
  // The user has then chosen the files, and their number says nothing of the source.
  if (request.locked !== undefined) return undefined;
  const { before = 0, longGone = 0 } = listing.gone ?? {};
  const [from, to] = [before - longGone, listing.files - missing];
  return 2 * to < from ? { from, to } : undefined;
}

/** Why nothing may go, if the job would delete too much or has only a damaged record or a doubtful listing to go by. */
export function deleteRefusal(job: Job, tally: Missing = {}): Failure | undefined {
  const { request, listing } = job;
  const { deletable = 0, before = 0 } = listing.gone ?? {};
  const refuse = (why: string, remedy: string): Failure => ({
    code: 'delete_refused',
    message: `${why} ${request.versioned ? 'No version was published' : 'Nothing was deleted'}. ${remedy}`,
  });
  if (listing.recordDamage)
    return refuse(listing.recordDamage, 'This sync rewrites the record. Run it again to delete files.');
  if (deletable === 0) return undefined;
  if (listing.doubt)
    return refuse(
      listing.doubt,
      'If the listing is complete, save it with `rangehaul ls` and sync that, with a --label.',
    );
  const remedy = `If that is right, pass --max-delete ${deletable}.`;
  if (request.maxDelete === undefined) {
    const shrunk = shrinkage(job, tally);
    return (
      shrunk && refuse(`The source has shrunk from ${grouped(shrunk.from)} files to ${grouped(shrunk.to)}.`, remedy)
    );
  }
  const limit = String(request.maxDelete);
  const most = limit.endsWith('%') ? (Number.parseFloat(limit) * before) / 100 : Number(limit);
  // Files that a refused run has added are not in `before`, and can be gone too.
  if (deletable <= most || limit === '100%') return undefined;
  return refuse(`${grouped(deletable)} of ${grouped(before)} files are gone, and --max-delete is ${limit}.`, remedy);
}
