// A name stays with its file for as long as the record has it. This finds a listed file's entry, whatever its name.
import { redactLocation } from '../origin/url.js';
import { NameTable, SEVERAL } from './name-table.js';
import { bareIdOf, folded, foldersOf, markFor, type NameRules, unmarked, urlIds } from './names.js';
import type { Entry } from './record/format.js';
import { holdsName, type MirrorRecord } from './record/record.js';

/** No id or URL looks like this. */
const OWN = '\0';
const FILE_MARK = /~([\da-f]{8})(?:-\d+)?(?=\.|$)[^/]*$/;
/** Earlier releases read a name that has a real U+FFFD as Latin-1, which made this of it. */
export const MISREAD = Buffer.from('\uFFFD').toString('latin1');

export interface Candidate {
  entry: Entry;
  /** It is of this very URL. Otherwise it only may be this file's, and a file listed later may have a better claim. */
  isExact: boolean;
}

export class KeptNames {
  readonly #rules: NameRules;
  readonly #isOwn: (entry: Entry) => boolean;
  /** The entries that have another name than they wanted, by what they wanted and by each way to know them. */
  readonly #renamed = new NameTable();
  readonly #folders = new NameTable();
  /** The entries that have such a misread name, by their URL's id. */
  readonly #misread = new Map<string, number>();
  #lastFolder = '';

  /** `isOwn` tells the entries that may be of the source that is being listed. */
  constructor(rules: NameRules, isOwn: (entry: Entry) => boolean = () => true) {
    this.#rules = rules;
    this.#isOwn = isOwn;
  }

  add(entry: Entry, number: number): void {
    const { path, url, id, bareId } = entry;
    if (this.#rules !== 's3' && holdsName(entry)) this.#addFolders(path);
    if (id !== undefined && path.includes(MISREAD)) this.#misread.set(bareId ?? id, number);
    const name = id === undefined ? unmarked(path) : (entry.name ?? path);
    if (name === path) return;
    const own = id ?? FILE_MARK.exec(path)?.[1];
    // An archive can hold one name twice, and a list can give one URL two checksums.
    for (let nth = 0; own && (this.#renamed.claim(`${own} ${nth} ${name}`, number + 1) ?? number + 1) !== number + 1; )
      nth++;
    for (const key of [`${bareId ?? id} ${name}`, `${url} ${name}`, name]) this.#renamed.note(key, number + 1);
    if (this.#isOwn(entry)) this.#renamed.note(`${OWN} ${name}`, number + 1);
  }

  /** The entries that may be of the file that has this URL and wants this name, the likeliest first. */
  candidates(record: MirrorRecord, url: string, name: string): Candidate[] {
    const atName = record.get(name);
    const hasRenamed = this.#renamed.get(name) !== undefined;
    if (!atName && !hasRenamed) return this.#misreadCandidates(record, url, name);
    const { id, bareId = id } = urlIds(url);
    const hasUrl = (entry: Entry): boolean =>
      entry.id ? entry.id === id : entry.url === redactLocation(url) && !url.includes('?');
    const found: Candidate[] = atName ? [{ entry: atName, isExact: hasUrl(atName) }] : [];
    if (!hasRenamed) return found;
    const entryAt = (key: string): Entry | undefined => {
      const number = this.#renamed.get(`${key} ${name}`) ?? SEVERAL;
      return number === SEVERAL ? undefined : record.at(number - 1);
    };
    for (const own of [id, markFor(url)]) {
      for (let nth = 0, entry = entryAt(`${own} 0`); entry; entry = entryAt(`${own} ${++nth}`))
        found.push({ entry, isExact: true });
    }
    for (const entry of [entryAt(bareId), entryAt(redactLocation(url)), entryAt(OWN)]) {
      if (entry && !found.some((each) => each.entry.path === entry.path)) found.push({ entry, isExact: hasUrl(entry) });
    }
    return found;
  }

  /** Whether a file of the source has wanted the name, and is stored under another. */
  hasRenamedOwn(name: string): boolean {
    return this.#renamed.get(`${OWN} ${name}`) !== undefined;
  }

  /** Whether several of the source's files have wanted the name, so that it alone does not tell them apart. */
  isContested(record: MirrorRecord, name: string): boolean {
    const renamed = this.#renamed.get(`${OWN} ${name}`);
    const holder = renamed === undefined ? undefined : record.get(name);
    return renamed === SEVERAL || (holder !== undefined && this.#isOwn(holder));
  }

  /** On a disk: whether recorded files lie under this path. */
  isFolder(path: string): boolean {
    return this.#folders.get(folded(path, this.#rules)) !== undefined;
  }

  #misreadCandidates(record: MirrorRecord, url: string, name: string): Candidate[] {
    if (!name.includes('\uFFFD')) return [];
    const number = this.#misread.get(bareIdOf(url));
    return number === undefined ? [] : [{ entry: record.at(number), isExact: true }];
  }

  #addFolders(path: string): void {
    const folder = path.slice(0, path.lastIndexOf('/') + 1);
    if (folder === this.#lastFolder) return;
    this.#lastFolder = folder;
    for (const each of foldersOf(path)) this.#folders.claim(folded(each, this.#rules), 1);
  }
}
