// A name stays with its file for as long as the record has it. This finds a listed file's entry, whatever its name.
import { redactLocation } from '../origin/url.js';
import { NameTable, SEVERAL } from './name-table.js';
import { folded, foldersOf, markFor, type NameRules, urlIds } from './names.js';
import type { Entry } from './record/format.js';
import { holdsName, type MirrorRecord } from './record/record.js';

/** Format 1 did not record the name that a file wanted, but its marks can be taken off again. */
const MARKS = /~([\da-f]{8}(?:-\d+)?|folder\d*)(?=[./]|$)/g;
const FILE_MARK = /~([\da-f]{8})(?:-\d+)?(?=\.|$)[^/]*$/;

export interface Candidate {
  entry: Entry;
  /** It is of this very URL. Otherwise it only may be this file's, and a file listed later may have a better claim. */
  isExact: boolean;
}

export class KeptNames {
  readonly #rules: NameRules;
  /** The entries that have another name than they wanted, by what they wanted and by each way to know them. */
  readonly #renamed = new NameTable();
  readonly #folders = new NameTable();
  #lastFolder = '';

  constructor(rules: NameRules) {
    this.#rules = rules;
  }

  add(entry: Entry, number: number): void {
    const { path, url, id, bareId } = entry;
    if (this.#rules !== 's3' && holdsName(entry)) this.#addFolders(path);
    const name = id === undefined && path.includes('~') ? path.replace(MARKS, '') : (entry.name ?? path);
    if (name === path) return;
    const own = id ?? FILE_MARK.exec(path)?.[1];
    // An archive can hold one name twice, and a list can give one URL two checksums.
    for (let nth = 0; own && (this.#renamed.claim(`${own} ${nth} ${name}`, number + 1) ?? number + 1) !== number + 1; )
      nth++;
    for (const key of [`${bareId ?? id} ${name}`, `${url} ${name}`, name]) this.#renamed.note(key, number + 1);
  }

  /** The entries that may be of the file that has this URL and wants this name, the likeliest first. */
  candidates(record: MirrorRecord, url: string, name: string): Candidate[] {
    const atName = record.get(name);
    const hasRenamed = this.isContested(name);
    if (!atName && !hasRenamed) return [];
    const { id, bareId = id } = urlIds(url);
    const isOwn = (entry: Entry): boolean =>
      entry.id ? entry.id === id : entry.url === redactLocation(url) && !url.includes('?');
    const found: Candidate[] = atName ? [{ entry: atName, isExact: isOwn(atName) }] : [];
    if (!hasRenamed) return found;
    const entryAt = (key: string): Entry | undefined => {
      const number = this.#renamed.get(`${key} ${name}`) ?? SEVERAL;
      return number === SEVERAL ? undefined : record.at(number - 1);
    };
    for (const own of [id, markFor(url)]) {
      for (let nth = 0, entry = entryAt(`${own} 0`); entry; entry = entryAt(`${own} ${++nth}`))
        found.push({ entry, isExact: true });
    }
    for (const entry of [entryAt(bareId), entryAt(redactLocation(url))]) {
      if (entry && !found.some((each) => each.entry.path === entry.path)) found.push({ entry, isExact: isOwn(entry) });
    }
    return found;
  }

  /** Whether several files have wanted the name, so that it alone does not tell them apart. */
  isContested(name: string): boolean {
    return this.#renamed.get(name) !== undefined;
  }

  /** On a disk: whether recorded files lie under this path. */
  isFolder(path: string): boolean {
    return this.#folders.get(folded(path, this.#rules)) !== undefined;
  }

  #addFolders(path: string): void {
    const folder = path.slice(0, path.lastIndexOf('/') + 1);
    if (folder === this.#lastFolder) return;
    this.#lastFolder = folder;
    for (const each of foldersOf(path)) this.#folders.claim(folded(each, this.#rules), 1);
  }
}
