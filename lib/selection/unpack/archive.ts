// Which listed files are archives, and what their members are called.

import { NameTable } from '../../destination/name-table.js';
import { type NameRules, safePath } from '../../destination/names.js';
import type { Failure } from '../../errors.js';
import type { ArchiveFacts } from '../../job/records.js';
import type { Session } from '../../origin/session.js';
import type { ListedFile } from '../../sources/source.js';
import { type Filters, isUnlistedFolder } from '../filters.js';
import { archiveKey } from './history.js';

/** `data.tar.gz.md5` and `data.tar.sig` are not archives. Some of these compressions fail as unsupported. */
const EXTENSION = /(?<!(?:^|\/)\.*)\.(zip|t(gz|xz|bz2?|zst)|tar(\.(gz|gzip|bgz|xz|bz2|zstd?|lz4?|z))?)$/i;

export interface Archive {
  file: ListedFile;
  /** Its safe path at the source. */
  path: string;
  /** Tells it from the job's other archives, in every invocation. */
  key: string;
  session: Session;
}

/** Gives nothing for a file that is no archive, is not wanted, or is passed over by its source. */
export function archiveIn(file: ListedFile, session: Session, filters: Filters): Archive | undefined {
  if (file.isUnnamed || file.skipReason !== undefined || isUnlistedFolder(file)) return undefined;
  const path = filters.pathOf(file);
  return EXTENSION.test(path) && filters.wants(path)
    ? { file, path, key: archiveKey(file.url, path), session }
    : undefined;
}

/** It stands for the members like a folder that could not be listed, so none of them counts as gone. */
export function unreadable({ file, path }: Archive, failure: Failure): ListedFile {
  return { url: file.url, path: `${path}/`, series: file.series, failure };
}

/** Turns one archive's members, in their order, into files of the source. */
export class MemberFiles {
  readonly #archive: Archive;
  readonly #facts: ArchiveFacts | undefined;
  readonly #rules: NameRules;
  readonly #folder: string;
  readonly #names = new NameTable();

  constructor(archive: Archive, facts: ArchiveFacts | undefined, rules: NameRules) {
    this.#archive = archive;
    this.#facts = facts;
    this.#rules = rules;
    this.#folder = archive.path.replace(EXTENSION, '');
  }

  /** `member.path` is its name in the archive. */
  next(member: Omit<ListedFile, 'url'>): ListedFile {
    const { file, path: archivePath } = this.#archive;
    const { url, headers, columns, lastModifiedMs, series } = file;
    const name = safePath(member.path as string, this.#rules);
    const [raw, safe] = [`${this.#folder}/${member.path}`, `${this.#folder}/${name}`];
    // The raw name is passed on where it comes to the same, so that making it safe gets the usual warning.
    const path = safePath(raw, this.#rules) === safe ? raw : safe;
    let repeat = 0;
    while (this.#names.claim(`${repeat} ${name}`, 1) !== undefined) repeat++;
    const unpacked = { archivePath, member: name, repeat, facts: this.#facts, isNamedByUrl: file.path === undefined };
    return { ...member, url, headers, columns, lastModifiedMs, series, path, unpacked };
  }
}
