// Deleting the files that a source no longer lists. Every doubt means that a file stays.

import { concurrently } from '../concurrently.js';
import { checkpointed } from '../engine/checkpoints.js';
import type { Step } from '../engine/step.js';
import { hasCode } from '../errors.js';
import { keys } from '../job/ledger.js';
import type { Copy, GoneFile } from '../job/records.js';
import { ExistingFile } from './existing.js';
import { folded, foldersOf, safePath } from './names.js';
import { isEqualIn } from './outcomes.js';
import { copyIn } from './record/format.js';
import { isOnlyListedBy, sourceIn } from './record/ownership.js';
import type { MirrorRecord } from './record/record.js';
import { resultsOf } from './record/results.js';
import type { Fate } from './record/write.js';
import { deleteFile } from './retries.js';

const AT_ONCE = 16;

export type Deletion = Fate & { result?: 'deleted' | 'changed' };

export async function* goneFiles({ engine, job }: Step, firstPage = 0): AsyncGenerator<GoneFile[]> {
  const { gone } = job.listing;
  if (gone) yield* engine.ledger.sequence<GoneFile[]>((page) => keys.page(job.id, gone.pages, firstPage + page));
}

/** Safe to repeat. `record` is as it stands now, since another source may have come to list a file. */
export function deleteGone(
  step: Step,
  record: MirrorRecord,
  mayGo: (file: GoneFile) => boolean,
): AsyncIterable<Deletion[]> {
  return checkpointed<Deletion[]>(step, 'deleted', async function* (_, pages) {
    for await (const files of goneFiles(step, pages)) {
      const deletions: Deletion[] = files.map(({ path, is }) => ({ path, is }));
      await concurrently(files.entries(), AT_ONCE, async ([index, file]) => {
        const result = file.is === 'stored' && mayGo(file) ? await deleteOne(step, record, file) : undefined;
        if (result) deletions[index] = { path: file.path, is: 'forgotten', result };
      });
      yield deletions;
    }
  });
}

/** Tells the gone files that stand where a failed file, or its folder, should be. */
export async function obstacles(step: Step, { rules }: MirrorRecord): Promise<(path: string) => boolean> {
  const [files, folders] = [new Set<string>(), new Set<string>()];
  for await (const results of resultsOf(step)) {
    for (const { path } of results.filter(({ state }) => state === 'failed')) {
      files.add(folded(path, rules));
      for (const folder of foldersOf(folded(path, rules))) folders.add(folder);
    }
  }
  return (path) => folders.has(folded(path, rules)) || foldersOf(folded(path, rules)).some((each) => files.has(each));
}

/** Whether nobody has changed the file, but for a job that fetched its URL again and never wrote the record. */
export function isAsRecorded(found: Copy | undefined, recorded: Copy): boolean {
  return isEqualIn(['stamp', 'checksum', 'id'], recorded, found);
}

async function deleteOne(step: Step, record: MirrorRecord, { path, stamp }: GoneFile): Promise<Deletion['result']> {
  if (safePath(path, record.rules) !== path) return undefined;
  const entry = record.get(path);
  const recorded = copyIn(entry);
  if (entry && (entry.stamp !== stamp || !isOnlyListedBy(entry, sourceIn(record, step.job.request)))) return undefined;
  const existing = new ExistingFile(step, { url: '', recorded }, path);
  // On a disk, a folder may have the name by now, or a file that of its folder.
  const found = await existing.identify().catch((error: unknown) => {
    if (record.rules === 's3' || !hasCode(error, 'write_failed')) throw error;
    return null;
  });
  // An earlier invocation got this far.
  if (found === null) return 'deleted';
  if (!recorded || recorded.foreign) return undefined;
  if (!isAsRecorded(found, recorded)) return 'changed';
  await deleteFile(step, existing.location);
  return 'deleted';
}
