// From a job's word on a file and the record's, to the entry that the record should have. No I/O.
import type { JobFile } from '../../job/job.js';
import type { BatchFile } from '../../job/ledger.js';
import type { Copy, GoneFile, JobRow, Outcome } from '../../job/records.js';
import type { Source } from '../../job/source-identity.js';
import { changeOf, outcomeOf } from '../../job/tally.js';
import { viewFile } from '../../job/views.js';
import { NAME_TAKEN, unmarked, urlIds } from '../names.js';
import { copyIn, type Entry, otherSources } from './format.js';

/** What a job has to say of one of its files. It holds no secret. */
export interface Result extends JobFile, Pick<Entry, 'id' | 'bareId' | 'name' | 'listedPath'> {
  copy?: Outcome['copy'];
  /** The stamp that the record had when the job compared. */
  comparedWith?: string;
  /** Its change since the last release. */
  unreleased?: 'added' | 'updated';
}

export function resultOf(job: JobRow, file: BatchFile): Result {
  const { spec, row } = file;
  const outcome = outcomeOf(spec, row?.value, job.run);
  const change = outcome && changeOf(outcome);
  // Format 1 says of a file that it fetched only what it was checked against.
  let copy = outcome?.copy ?? (outcome?.state === 'done' ? { job: job.id } : undefined);
  if (copy && spec.isProvisional && !copy.foreign && (!job.listing.isDone || job.listing.error)) {
    copy = { ...copy, unproven: true };
  }
  const earlier = spec.unreleased ?? outcome?.unreleased;
  const unreleased = earlier === 'added' || change === 'unchanged' ? earlier : change;
  const view = viewFile(job, file);
  return Object.assign(view, urlIds(spec.url), {
    change,
    // Format 1 kept only the warning.
    name: spec.name ?? (spec.warning?.startsWith(NAME_TAKEN) ? unmarked(view.path) : undefined),
    listedPath: spec.listedPath,
    copy,
    comparedWith: spec.recorded?.stamp,
    unreleased,
  });
}

/** Whether another job has recorded a copy since this one compared, so that only a look can tell whose is there. */
export function isContested(entry: Entry | undefined, { copy, comparedWith }: Result): boolean {
  return copy !== undefined && entry?.stamp !== undefined && entry.stamp !== comparedWith && entry.stamp !== copy.stamp;
}

export interface Merging {
  source: Source | undefined;
  /** The job's release has named every change to its files. */
  isReleased: boolean;
}

export function mergeListed(
  entry: Entry | undefined,
  result: Result,
  { source, isReleased }: Merging,
): Entry | undefined {
  const { path, url, state, id, bareId, name, listedPath, warnings, error } = result;
  const known = copyIn(entry);
  const others = !entry || entry.gone ? [] : otherSources(entry, source);
  const sources = source ? [...others, source.id] : others.length > 0 ? others : undefined;
  if (state === 'cancelled') return entry;
  if (result.verified === undefined) {
    const isAnothers = entry?.id !== id && entry?.sources !== undefined && others.length === entry.sources.length;
    if (isAnothers && known) return entry;
    // A failure stands beside what is known of the copy. Format 1 knew no more, and is known by having no id.
    if (entry && (known || entry.id === undefined))
      return { ...entry, state, warnings, error, sources, gone: undefined };
    return {
      path,
      url,
      state,
      size: result.size,
      checksum: result.checksum,
      warnings,
      error,
      sources,
      id,
      bareId,
      name,
      listedPath,
    };
  }
  const copy: Omit<Copy, 'checksum'> & Pick<Entry, 'checksum'> =
    known && !result.copy
      ? known
      : {
          size: result.size ?? 0,
          checksum: result.checksum,
          verified: result.verified,
          sent: result.sent,
          ...result.copy,
        };
  const { size, checksum, verified, sent, encoding, etag, lastModified, stamp, job, foreign, unproven } = copy;
  const earlier = entry?.unreleased === 'gone' ? undefined : entry?.unreleased;
  const unreleased = isReleased ? undefined : (result.unreleased ?? earlier);
  return {
    path,
    url,
    state,
    size,
    checksum,
    verified,
    sent,
    warnings,
    sources,
    id,
    bareId,
    name,
    listedPath,
    encoding,
    etag,
    lastModified,
    stamp,
    job,
    foreign,
    unproven,
    unreleased,
    twinned:
      (others.length > 0 && (entry?.twinned || (entry?.url !== url && entry?.checksum === checksum))) || undefined,
  };
}

/** `is` says what the file was found to be, or that it is to be forgotten: deleted, or the user's now. */
export function mergeGone(
  entry: Entry,
  is: GoneFile['is'] | 'forgotten',
  { source, isReleased }: Merging,
): Entry | undefined {
  const others = otherSources(entry, source);
  if (others.length > 0) return { ...entry, sources: others };
  if (is !== 'stored' && is !== 'shared') return undefined;
  const unreleased = isReleased ? undefined : entry.gone ? entry.unreleased : 'gone';
  return { ...entry, state: 'skipped', error: undefined, gone: true, unreleased };
}

/** An entry that the job has no word on. A failure that belongs to no source would otherwise stay for ever. */
export function mergeUnlisted(entry: Entry, { source }: Merging, isDamaged: boolean): Entry | undefined {
  if (!entry.sources && entry.error && !copyIn(entry)) return undefined;
  // Nothing may ever be deleted on the word of a damaged record.
  if (isDamaged && source) return { ...entry, sources: undefined };
  return entry;
}
