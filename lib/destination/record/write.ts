// Reading a destination's record for a job, and bringing it up to date with the job's results.

import type { Step } from '../../engine/step.js';
import { hasCode, RangehaulError } from '../../errors.js';
import { locationOf, rootOf } from '../../job/destination.js';
import type { GoneFile, JobRow } from '../../job/records.js';
import { addressKey } from '../../job/source-identity.js';
import { statOf, withRetries } from '../retries.js';
import { manifestPath } from '../versions/names.js';
import { unbatchedMembers } from './early-members.js';
import { emptyArchivesAfter } from './empty-archives.js';
import { type Entry, type Heading, RECORD_PATH, type RecordedSource } from './format.js';
import { isContested, type Merging, mergeGone, mergeListed, mergeUnlisted, saysTheSame } from './merge.js';
import { writeOwnFile } from './own-file.js';
import { isListedBy, sourceIn } from './ownership.js';
import { MirrorRecord, type OnEntry } from './record.js';
import { resultsOf } from './results.js';
import { saidAfter } from './said.js';
import { isOutdated, recordedSource } from './turns.js';

/** Each conflict means that another job has got its own word in. */
const MAX_CONFLICTS = 30;
const ENTRIES_PER_PAGE = 1000;

export type Fate = Pick<GoneFile, 'path'> & { is: GoneFile['is'] | 'forgotten' };

/** A versioned job has the manifest of its base in place of a record. */
export async function readRecord(step: Step, onEntry?: OnEntry): Promise<MirrorRecord> {
  const { request } = step.job;
  const base = request.draft?.base;
  if (request.draft && base === undefined) return new MirrorRecord(request.to);
  const ports = { store: step.engine.ports.store, signal: step.signal };
  return withRetries(step, () => MirrorRecord.of(ports, rootOf(request), onEntry, base && manifestPath(base)));
}

interface News extends Pick<Merging, 'isReleased' | 'holdsGone'> {
  fates(): AsyncIterable<Fate[]>;
}

interface Findings {
  /** A file that the job took as unchanged, but that has left the record and the destination since. */
  lost?: string;
  /** There is a record after all, which this role cannot read. It has been left as it is. */
  isUnreadable?: boolean;
}

/** An entry as the record has it, and as it should be. */
type Revision = [before: Entry | undefined, after: Entry | undefined];

/**
 * Merges the job's files into the record, and does so again if another job writes it first. A record that would say
 * the same is not written, because a versioned bucket keeps every copy.
 */
export async function writeRecord(step: Step, first: MirrorRecord, news: News): Promise<Findings> {
  const found: Findings = {};
  for (let record = first, conflicts = 0; ; record = await readRecord(step), conflicts++) {
    const sources = sourcesAfter(step.job, record, news);
    const pages = (): AsyncIterable<Revision[]> => revisions(step, record, news, found);
    const heading = { sources, emptyArchives: await emptyArchivesAfter(step, record) };
    if (isHeadingCurrent(record, heading) && !(await changesAny(pages()))) return found;
    try {
      await writeOwnFile(step, RECORD_PATH, heading, () => entriesIn(pages()), record.stamp);
      return found;
    } catch (error) {
      // After a commit whose answer was lost, the job meets its own record. Merging is safe to repeat.
      if (!hasCode(error, 'exists', 'upload_gone')) throw error;
      if (record.isUnreadable) return { isUnreadable: true };
      if (conflicts < MAX_CONFLICTS) continue;
      throw new RangehaulError('unavailable', `Other jobs keep writing ${RECORD_PATH} first. Run this one again.`);
    }
  }
}

export function sourcesAfter(
  job: JobRow,
  record: MirrorRecord,
  { isReleased }: Pick<News, 'isReleased'>,
): MirrorRecord['sources'] {
  const source = sourceIn(record, job.request);
  if (!source || isOutdated(job, record)) return record.sources;
  const { id, name, variant, former } = source;
  const before = record.sources[id];
  const labelled = before?.labelled ?? (isReleased ? source.isLabel : undefined);
  // A label with a token in it cannot be made again from its name.
  const read = former && former.id !== id && variant === undefined ? addressKey(former) : undefined;
  const address = isReleased || read === before?.address ? read : undefined;
  const said = isReleased ? saidAfter(job, before?.said) : before?.said;
  return { ...record.sources, [id]: { name, job: job.id, turn: job.listing.turn, labelled, address, said } };
}

function isHeadingCurrent(record: MirrorRecord, { sources = {}, emptyArchives }: Heading): boolean {
  if (JSON.stringify(emptyArchives) !== JSON.stringify(record.emptyArchives)) return false;
  const isKnown = ([id, { labelled, said }]: [string, RecordedSource]): boolean =>
    id in record.sources &&
    record.sources[id]?.labelled === labelled &&
    record.sources[id]?.said?.join() === said?.join();
  return record.stamp !== null && !record.damage && Object.entries(sources).every(isKnown);
}

async function changesAny(pages: AsyncIterable<Revision[]>): Promise<boolean> {
  for await (const page of pages) if (!page.every(([before, after]) => saysTheSame(before, after))) return true;
  return false;
}

async function* entriesIn(pages: AsyncIterable<Revision[]>): AsyncGenerator<Entry[]> {
  for await (const page of pages) yield page.flatMap(([, after]) => after ?? []);
}

async function* revisions(step: Step, record: MirrorRecord, news: News, found: Findings): AsyncGenerator<Revision[]> {
  const { job } = step;
  const { isReleased, holdsGone } = news;
  const isUnmarked = recordedSource(job, record)?.turn === undefined;
  const isLocked = job.request.locked !== undefined;
  const merging: Merging = { source: sourceIn(record, job.request), isReleased, holdsGone, isLocked, isUnmarked };
  const isMerged = new Uint8Array(record.count);
  const take = (path: string): Entry | undefined => {
    const number = record.numberOf(path);
    if (number === undefined || isMerged[number]) return undefined;
    isMerged[number] = 1;
    return record.at(number);
  };
  const stampAt = async (path: string): Promise<string | undefined> =>
    (await statOf(step, locationOf(job.request, path)))?.stamp;

  for await (const results of resultsOf(step)) {
    const page: Revision[] = [];
    for (const result of results) {
      const entry = take(result.path);
      const wasVouchedFor = result.verified !== undefined && !result.copy && result.state === 'skipped';
      if (!entry && wasVouchedFor && !record.isUnreadable && !(await stampAt(result.path))) found.lost ??= result.path;
      else if (!isContested(entry, result) || (await stampAt(result.path)) !== entry?.stamp)
        page.push([entry, mergeListed(entry, result, merging)]);
      else page.push([entry, entry]);
    }
    yield page;
  }
  for await (const results of unbatchedMembers(step)) {
    yield results.map((result) => {
      const entry = take(result.path);
      return [entry, mergeListed(entry, result, merging)];
    });
  }
  for await (const fates of isOutdated(job, record) || record.damage ? [] : news.fates()) {
    yield fates.map(({ path, is }) => {
      const entry = take(path);
      return [entry, entry && isListedBy(entry, merging.source) ? mergeGone(entry, is, merging) : entry];
    });
  }
  let page: Revision[] = [];
  for (let number = 0; number < record.count; number++) {
    if (isMerged[number]) continue;
    const entry = record.at(number);
    if (page.push([entry, mergeUnlisted(entry, merging, record.damage !== undefined)]) < ENTRIES_PER_PAGE) continue;
    yield page;
    page = [];
  }
  yield page;
}
