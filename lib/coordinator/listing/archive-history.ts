// Answers what `unpack` asks of the record, the destination and the job.

import { concurrently } from '../../concurrently.js';
import { compareListed, ExistingFile } from '../../destination/existing.js';
import { safePath } from '../../destination/names.js';
import { copyIn, type Entry } from '../../destination/record/format.js';
import { rethrowInterruption } from '../../destination/retries.js';
import type { Step } from '../../engine/step.js';
import type { ArchiveFacts, FileSpec } from '../../job/records.js';
import type { ArchiveHistory, ArchiveProgress, RecordedMember } from '../../selection/unpack/history.js';
import type { ListedFile } from '../../sources/source.js';
import type { Catalog } from './catalog.js';
import type { Inventory } from './inventory.js';
import type { JobArchives } from './job-archives.js';
import type { ReleaseLock } from './release-lock.js';

const AT_ONCE = 16;

interface Parts {
  catalog: Catalog;
  inventory: Inventory;
  lock: ReleaseLock | undefined;
  archives: JobArchives;
}

export class MirrorArchiveHistory implements ArchiveHistory {
  readonly #step: Step;
  readonly #parts: Parts;

  constructor(step: Step, parts: Parts) {
    this.#step = step;
    this.#parts = parts;
  }

  recorded(archivePath: string): RecordedMember[] {
    const { record, members } = this.#parts.inventory;
    return (members.get(archivePath) ?? []).map((number) => {
      const entry = record.at(number);
      const { path, memberName, id, bareId, archive, warnings, error } = entry;
      const { size, checksum } = copyIn(entry) ?? {};
      const skipReason = size === undefined && !error ? warnings?.at(-1) : undefined;
      return { name: memberName as string, path, size, checksum, skipReason, id, bareId, archive };
    });
  }

  async areStored(files: ReadonlyMap<RecordedMember, ListedFile>): Promise<boolean> {
    let areStored = true;
    await concurrently(files, AT_ONCE, async ([{ path }, file]) => {
      // After a fault the archive is opened. The member then meets the same fault, and fails alone.
      const isStored =
        !areStored || file.skipReason !== undefined || (await this.#isStored(path, file).catch(rethrowInterruption));
      if (!isStored) areStored = false;
    });
    return areStored;
  }

  emptyReading(key: string): ArchiveFacts | undefined {
    return this.#parts.inventory.record.emptyArchives?.find((archive) => archive.key === key)?.facts;
  }

  noteEmpty(key: string, facts: ArchiveFacts): Promise<void> {
    return this.#parts.archives.addEmpty({ key, facts });
  }

  progressOf(key: string): ArchiveProgress | undefined {
    return this.#parts.archives.progressOf(key);
  }

  isLockedOut(archivePath: string): boolean {
    return this.#parts.lock?.hasArchive(archivePath) === false;
  }

  /** By the same comparison as any other file, so that whatever would have it fetched has its archive opened. */
  async #isStored(path: string, file: ListedFile): Promise<boolean> {
    const { record, survey, damaged } = this.#parts.inventory;
    const entry = record.get(path) as Entry;
    const recorded = copyIn(entry);
    if (!recorded || entry.error || path !== safePath(path, record.rules) || !this.#canHaveItsName(entry, file))
      return false;
    const [{ url, place }, { size, checksum }] = [file, recorded];
    const listedAs = survey?.listedAs(path, recorded);
    const spec: FileSpec = { url, path, size, checksum, place, recorded, listedAs, isDamaged: damaged.has(path) };
    const verdict =
      compareListed(this.#step.job, spec) ?? (await new ExistingFile(this.#step, spec, path).compare(place?.archive));
    return verdict.action === 'keep';
  }

  /** Whether it stays at its path, or can be copied to the one that it is to have. */
  #canHaveItsName(entry: Entry, file: ListedFile): boolean {
    const { catalog, inventory } = this.#parts;
    const wanted = catalog.want(file);
    const { request } = this.#step.job;
    // The record does not have a member's own date, which the layout or the copy may need.
    if (!wanted || wanted.file.failure) return false;
    if (wanted.name === entry.path) return true;
    if (wanted.name !== entry.name || wanted.isLaidOut)
      return !request.keepTime && inventory.formerPaths.find(inventory.record, wanted)?.path === entry.path;
    // Under `delete`, a file with a suffix is stored again under its own name once that is free.
    return !request.delete || inventory.holderOf(wanted.name) !== undefined;
  }
}
