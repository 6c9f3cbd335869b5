// The record's files that the source no longer lists. After a whole listing they go into the ledger, for the finalizer.

import { randomToken } from '../../clock.js';
import { NameTable } from '../../destination/name-table.js';
import { foldersOf } from '../../destination/names.js';
import { copyIn, type Entry, sourcePathOf } from '../../destination/record/format.js';
import { isListedBy, isOnlyListedBy, labelIn } from '../../destination/record/ownership.js';
import { rethrowInterruption, statOf } from '../../destination/retries.js';
import type { Step } from '../../engine/step.js';
import { isS3, locationOf } from '../../job/destination.js';
import { GONE_PER_PAGE } from '../../job/file-pages.js';
import { keys } from '../../job/ledger.js';
import type { FileSpec, GoneFile, GoneSummary } from '../../job/records.js';
import { grouped } from '../../text.js';
import type { Catalog } from './catalog.js';
import type { Inventory } from './inventory.js';

type Summary = Omit<GoneSummary, 'pages'>;

export class GoneFiles {
  /** As of the last count: unlisted files that may be another source's, and so are not gone. */
  #inDoubt = 0;
  readonly #step: Step;
  readonly #inventory: Inventory;
  readonly #catalog: Catalog;
  /** By entry: whether a file of the job has its path. */
  readonly #isListed: Uint8Array;
  readonly #unlistedFolders = new Set<string>();
  /** The source's paths of files and archives that are too young or missing. Each may have several stored paths. */
  readonly #unread = new Set<string>();
  /** The paths that files leave for the names that they wanted. */
  readonly #formerPaths = new NameTable();
  #replaced = 0;
  /** A part of the source has not been listed, and may have any of the record's files. */
  #mayHideAnyPath: boolean;

  constructor(step: Step, inventory: Inventory, catalog: Catalog) {
    this.#step = step;
    this.#inventory = inventory;
    this.#catalog = catalog;
    this.#mayHideAnyPath = step.job.request.next === 'none';
    this.#isListed = new Uint8Array(inventory.record.count);
  }

  /** Takes note of a file of the job, also one that an earlier invocation added. */
  note(spec: FileSpec): void {
    const { path = '', name = path, isFolder, outcome, mayHideAnyPath, replacesGone, formerPath } = spec;
    const number = this.#inventory.record.numberOf(path);
    if (number !== undefined) this.#isListed[number] = 1;
    if (isFolder) this.#unlistedFolders.add(path);
    // What the source has left out may be a link to a folder that is out of reach.
    else if (outcome?.state === 'skipped' && !outcome.change) this.#unlistedFolders.add(name);
    if (spec.sourcePath !== undefined && (outcome?.isMissing || outcome?.isTooYoung)) this.#unread.add(spec.sourcePath);
    if (mayHideAnyPath) this.#mayHideAnyPath = true;
    if (replacesGone) this.#replaced++;
    if (formerPath !== undefined) this.noteRename(formerPath);
  }

  noteRename(formerPath: string): void {
    this.#formerPaths.claim(formerPath, 1);
  }

  /** Whether `delete` would remove this entry's file, if it is as recorded. Only for the end of a listing. */
  isDeletable(entry: Entry): boolean {
    const { record, source } = this.#inventory;
    if (this.#mayHideAnyPath || this.#isListed[record.numberOf(entry.path) as number] || entry.foreign) return false;
    return isOnlyListedBy(entry, source) && !this.#inventory.isInDoubt(entry) && this.#isInReach(entry);
  }

  async count(onFile?: (file: GoneFile) => Promise<void>): Promise<Summary> {
    const { record, source } = this.#inventory;
    const census = this.#inventory.census.copy();
    const summary = { count: 0, unreleased: 0, deletable: this.#replaced };
    this.#inDoubt = 0;
    for (let number = 0; source && !this.#mayHideAnyPath && number < record.count; number++) {
      const entry = this.#isListed[number] ? undefined : record.at(number);
      if (!entry || !isListedBy(entry, source)) continue;
      const { path, size, stamp } = entry;
      const wasStored = copyIn(entry) !== undefined;
      if (wasStored && this.#inventory.isInDoubt(entry)) this.#inDoubt++;
      else if (!this.#isInReach(entry)) {
        if (wasStored) census.count(entry, -1);
      } else if (!wasStored) await onFile?.({ path, is: 'never stored' });
      else {
        const isRenamed = this.#formerPaths.get(path) !== undefined || undefined;
        const is = await this.#kindOf(entry);
        summary.count++;
        if (!entry.gone || entry.unreleased) summary.unreleased++;
        if (is === 'stored' && !isRenamed) summary.deletable++;
        await onFile?.({ path, size, stamp, is, isRenamed });
      }
    }
    return { ...summary, before: census.before, longGone: census.longGone };
  }

  async write(): Promise<GoneSummary> {
    const { engine, job } = this.#step;
    // Pages never change, and an invocation that died here may have seen another record.
    const pages = `gone-${randomToken(engine.ports.clock, 6)}`;
    const page: GoneFile[] = [];
    let written = 0;
    const flush = (): Promise<unknown> =>
      engine.ledger.createLarge(keys.page(job.id, pages, written++), page.splice(0));
    const summary = await this.count(async (file) => {
      if (page.push(file) === GONE_PER_PAGE) await flush();
    });
    if (page.length > 0) await flush();
    return { pages, ...summary };
  }

  /** After a count. */
  doubtWarning(): string | undefined {
    const { source } = this.#inventory;
    // A label has just taken over those that are still listed.
    const count = source?.isLabel ? this.#inDoubt : this.#inventory.inDoubt;
    if (!source || count === 0) return undefined;
    const { id } = source.variant === undefined ? (source.former ?? source) : source;
    const fact = `${grouped(count)} of the stored files came from an address that differs from this one only in a parameter such as token or session.`;
    return `${fact} That may be another source, so none of them counts as gone or is deleted. If it is the same, pass --label ${labelIn(this.#inventory.record, id)}`;
  }

  /** Whether this run would have listed the file, if the source still had it. */
  #isInReach(entry: Entry): boolean {
    const { filters } = this.#catalog.namer;
    const { memberName } = entry;
    const name = sourcePathOf(entry);
    // A failure is forgotten also when a filter now drops its file, or it would stay in the record for ever.
    const isWanted =
      !copyIn(entry) ||
      (filters.match(name) !== undefined && (memberName === undefined || filters.wantsMember(memberName)));
    const path = memberName === undefined ? name : `${name}/${memberName}`;
    return isWanted && !this.#unread.has(name) && !foldersOf(path).some((folder) => this.#unlistedFolders.has(folder));
  }

  async #kindOf(entry: Entry): Promise<GoneFile['is']> {
    if (!this.#inventory.isOwn(entry)) return 'shared';
    if (entry.foreign) return 'foreign';
    const isThere = this.#inventory.survey?.has(entry.path) ?? true;
    return isThere || (await this.#isBehindLink(entry.path)) ? 'stored' : 'missing';
  }

  async #isBehindLink(path: string): Promise<boolean> {
    const { request } = this.#step.job;
    if (isS3(request.to)) return false;
    const stored = await statOf(this.#step, locationOf(request, path)).catch(rethrowInterruption);
    return stored !== undefined;
  }
}
