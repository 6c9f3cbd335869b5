// Finds the entry of a listed file by where the source has it, whatever path a layout has given it.
import type { Lineage } from '../job/records.js';
import type { SourceFile } from '../job/request.js';
import { NameTable, SEVERAL } from './name-table.js';
import { bareIdOf } from './names.js';
import { copyIn, type Entry, sourcePathOf } from './record/format.js';
import type { MirrorRecord } from './record/record.js';

interface Listed extends Lineage {
  file: SourceFile;
  /** The safe path that it would have without `decompress` and `layout`. */
  plainPath: string;
}

function placeOfEntry(entry: Entry): string {
  return `${sourcePathOf(entry)}\n${entry.memberName ?? ''}`;
}

function placeOfFile({ sourcePath, plainPath, memberName = '' }: Listed): string {
  return `${sourcePath ?? plainPath}\n${memberName}`;
}

/** Whether the source has both at one path, and as one member if that is an archive's. */
export function isSamePlace(entry: Entry, file: Listed): boolean {
  return placeOfEntry(entry) === placeOfFile(file);
}

export class FormerPaths {
  readonly #entries = new NameTable();
  #isEmpty = true;

  /** For an entry of the source that is being listed. */
  add(entry: Entry, number: number): void {
    if (!copyIn(entry) || entry.foreign) return;
    const [id, place] = [entry.bareId ?? entry.id, placeOfEntry(entry)];
    this.#isEmpty = false;
    this.#entries.claim(`${entry.gone ? 'gone' : 'url'} ${id} ${place}`, number + 1);
    if (!entry.gone) this.#entries.note(`path ${place}`, number + 1);
  }

  /** A source that gives a path has said which file this is, even if its URL has changed. */
  find(record: MirrorRecord, file: Listed, { byUrlOnly = false } = {}): Entry | undefined {
    if (this.#isEmpty) return undefined;
    const bareId = bareIdOf(file.file.url);
    const place = placeOfFile(file);
    const byPath = !byUrlOnly && file.file.path !== undefined;
    const keys = [`url ${bareId} ${place}`, byPath && `path ${place}`, `gone ${bareId} ${place}`];
    for (const key of keys) {
      const number = key ? this.#entries.get(key) : undefined;
      if (number !== undefined && number !== SEVERAL) return record.at(number - 1);
    }
    return undefined;
  }
}
