// What earlier invocations of a job have listed of each archive. An extract has one archive, and `unpack` any number.

import { addEmptyArchive, emptyArchivesOfJob } from '../../destination/record/empty-archives.js';
import type { EmptyArchive } from '../../destination/record/format.js';
import type { Step } from '../../engine/step.js';
import { archiveVersionOf, isMember } from '../../job/file-rules.js';
import type { FileSpec } from '../../job/records.js';
import { differenceBetween, type Version } from '../../origin/placement.js';
import { type ArchiveProgress, archiveKey, changedInJob } from '../../selection/unpack/history.js';
import type { ListedFile } from '../../sources/source.js';

interface Listed extends ArchiveProgress {
  version: Version | undefined;
  members: number;
}

/** The archive of an extract has no path. */
function keyOf(url: string, archivePath: string | undefined): string {
  return archivePath === undefined ? '' : archiveKey(url, archivePath);
}

export class JobArchives {
  readonly #byKey = new Map<string, Listed>();
  readonly #step: Step;
  #emptyCount = 0;

  constructor(step: Step) {
    this.#step = step;
  }

  /** The archives that have given no file are kept apart from the batches. */
  async restoreEmpty(): Promise<void> {
    for await (const { key } of emptyArchivesOfJob(this.#step)) {
      this.#at(key).isDone = true;
      this.#emptyCount++;
    }
  }

  async addEmpty(archive: EmptyArchive): Promise<void> {
    while (!(await addEmptyArchive(this.#step, this.#emptyCount++, archive)));
    this.#step.hasProgressed = true;
  }

  /** Takes note of a file that an earlier invocation added. */
  note(spec: FileSpec): void {
    const { url, path, sourcePath, memberName, isFolder, archive: facts } = spec;
    // An archive that could not be read is listed like a folder.
    if (isFolder) this.#at(keyOf(url, path)).isDone = true;
    if (memberName === undefined && !isMember(spec)) return;
    const listed = this.#at(keyOf(url, memberName && sourcePath));
    listed.version ??= archiveVersionOf(spec);
    listed.facts ??= facts;
    listed.isDone ||= ++listed.members === facts?.members;
  }

  progressOf(key: string): ArchiveProgress | undefined {
    return this.#byKey.get(key);
  }

  /** A listing that starts over must not put a new version's members beside the old one's, under other names. */
  assertSameVersion(file: ListedFile): void {
    const seen = archiveVersionOf(file);
    const earlier = seen && this.#byKey.get(keyOf(file.url, file.unpacked?.archivePath))?.version;
    if (earlier && differenceBetween(earlier, seen)) throw changedInJob(file.url);
  }

  #at(key: string): Listed {
    const listed = this.#byKey.get(key) ?? { version: undefined, facts: undefined, members: 0, isDone: false };
    this.#byKey.set(key, listed);
    return listed;
  }
}
