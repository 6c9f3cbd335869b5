// A source's listing, held against the record and what is really there: each file gets its name and, if that can be
// told with no further call, its verdict.

import { compareListed, ExistingFile } from '../../destination/existing.js';
import { isSamePlace } from '../../destination/former-paths.js';
import type { Candidate } from '../../destination/kept-names.js';
import { NameTable, numberFor, SEVERAL } from '../../destination/name-table.js';
import { bareIdOf, foldersOf, safePath, urlIds } from '../../destination/names.js';
import { unprobedOutcome } from '../../destination/outcomes.js';
import { copyIn, type Entry } from '../../destination/record/format.js';
import { hasJustMoved, isListedBy, labelToOwn, otherSources } from '../../destination/record/ownership.js';
import { holdsName } from '../../destination/record/record.js';
import { rethrowInterruption } from '../../destination/retries.js';
import type { Step } from '../../engine/step.js';
import { archiveVersionOf } from '../../job/file-rules.js';
import type { FileSpec, Outcome } from '../../job/records.js';
import { isFileServerUrl, redactLocation } from '../../origin/url.js';
import type { ListedFile } from '../../sources/source.js';
import type { Catalog, Wanted } from './catalog.js';
import { FreedNames, type Vacancy, wishOf } from './freed-names.js';
import { GoneFiles } from './gone.js';
import type { Inventory } from './inventory.js';

const NAMING_ADVICE = ' With --naming path or --naming reply, each may get a name of its own.';

const TAKEN_FROM_ANOTHER = "The layout gives it the path of another source's file, which it replaces.";
const REPLACEMENT_REFUSED: Outcome = {
  state: 'failed',
  error: {
    code: 'delete_refused',
    message: 'It would replace a gone file of the same name, and nothing may be deleted.',
  },
};

export class Comparison {
  readonly gone: GoneFiles;
  readonly freedNames: FreedNames;
  readonly #step: Step;
  readonly #catalog: Catalog;
  readonly #inventory: Inventory;
  readonly #hasMoved: boolean;
  /** The listed URLs that have a query, by what is left of them without it, and without their tokens. */
  readonly #urls = new NameTable();
  /** Under `unpack` with `delete`: the URLs that the source has listed so far. */
  readonly #listedUrls = new NameTable();
  /** Names that the record does not have, but that hold a file from the URL with this id. */
  readonly #unrecorded = new Map<string, string>();

  constructor(step: Step, catalog: Catalog, inventory: Inventory) {
    const { record, names, source } = inventory;
    this.gone = new GoneFiles(step, inventory, catalog);
    this.freedNames = new FreedNames(step, inventory, catalog, this.gone);
    this.#step = step;
    this.#catalog = catalog;
    this.#inventory = inventory;
    this.#hasMoved = hasJustMoved(record, source);
    // With `delete`, a gone file or folder makes way for one of the other kind.
    const isKindKept = record.rules !== 's3' && !step.job.request.delete;
    catalog.reservations = {
      isTakenAsFile: (path) => this.#isHeld(path) || this.#unrecorded.has(path) || (isKindKept && names.isFolder(path)),
      isTakenAsFolder: (path) => isKindKept && this.#isHeld(path),
    };
    const byUrlOnly = step.job.request.isSourceDated;
    catalog.namer.landedOf = (file) => inventory.formerPaths.find(record, file, { byUrlOnly })?.landed;
  }

  /** Takes note of a file of the job, also one that an earlier invocation added. */
  note(spec: FileSpec): void {
    this.gone.note(spec);
    this.noteUrl(spec.url);
    this.noteListed([spec]);
  }

  /** Takes note of what the source lists, before `unpack` has turned its archives into members. */
  noteListed(files: readonly { url: string }[]): void {
    const { request } = this.#step.job;
    if (!request.unpack || !request.delete) return;
    for (const { url } of files) this.#listedUrls.claim(bareIdOf(url), 1);
  }

  noteUrl(url: string): void {
    if (!url.includes('?') || this.#inventory.record.count === 0) return;
    const { id, bareId = id } = urlIds(url);
    for (const key of [redactLocation(url), bareId]) this.#urls.note(key, numberFor(id));
  }

  /**
   * Gives `later` for a file that may be the heir of a recorded one: only the whole listing shows whether that one is
   * gone. Gives nothing for a file that is here already.
   */
  add(wanted: Wanted): FileSpec | 'later' | undefined {
    const { isTooYoung, missing, absence, unpacked } = wanted.file;
    if (isTooYoung || (missing && unpacked) || (absence && this.#formerEntry(wanted))) return this.#keepStored(wanted);
    // A path from a layout belongs to whichever file maps to it now.
    if (wanted.isLaidOut) return this.#place(wanted, this.#inventory.record.get(wishOf(wanted)));
    const candidates = this.#freeCandidates(wanted);
    if (!candidates) return undefined;
    const own = this.#ownEntry(wanted, candidates);
    // If a.csv is listed anywhere beside a.csv.gz, the name is its own.
    const mayYield =
      (wanted.listedPath !== undefined || this.#mayMarkFolder(wanted)) && wanted.pinnedPath === undefined;
    const isInDoubt = own
      ? this.freedNames.mayBeFreed(wanted, own)
      : mayYield || candidates.some(({ entry }) => holdsName(entry));
    return isInDoubt || this.#mayBeUnrecorded(wanted, own) ? 'later' : this.#place(wanted, own);
  }

  /** The other source's entry that has the file's name, if the file would get a new suffix. It may ask the origin. */
  async rivalOf(wanted: Wanted): Promise<Entry | undefined> {
    const inventory = this.#inventory;
    const { file, name, isFolder } = wanted;
    const holder = isFolder ? undefined : inventory.holderOf(name);
    if (!holder || inventory.isSurelyOwn(holder)) return undefined;
    const isShared = isListedBy(holder, inventory.source) && !inventory.isInDoubt(holder) && !holder.twinned;
    if (isShared && holder.url === redactLocation(file.url)) return undefined;
    if (inventory.names.hasRenamedOwn(name) && !file.body) return undefined;
    const kept = await this.predecessorOf(wanted);
    // A stream is judged as it is stored, so a try that was stopped has left its first twins behind.
    return !kept || (file.body && kept.name !== undefined && kept.unreleased === 'added') ? holder : undefined;
  }

  /** The entry that a file put off by `add` inherits, if any. It may ask the origin. */
  async predecessorOf(wanted: Wanted): Promise<Entry | undefined> {
    const { file, name, checksum } = wanted;
    const { record, names } = this.#inventory;
    const { id, bareId = id } = urlIds(file.url);
    const candidates = this.#freeCandidates(wanted) ?? [];
    const own = this.#ownEntry(wanted, candidates);
    if (this.#mayBeUnrecorded(wanted, own)) await this.#noteUnrecorded(wanted);
    if (own) return this.#unrecorded.has(own.path) ? undefined : own;
    const { next, ifExists } = this.#step.job.request;
    // A source that gives a path has said which file this is, unless a page that was not read may give it to another.
    const hasPath = file.path !== undefined && next !== 'none';
    const isNamedSo = (entry: Entry): boolean =>
      ((hasPath && this.#maySucceed(file, entry)) || this.#hasMoved) && !names.isContested(record, name);
    const replaces = ifExists === 'replace';
    for (const { entry } of candidates) {
      const hasNewToken = (entry.bareId ?? entry.id) === bareId && this.#urls.get(bareId) !== SEVERAL;
      if (hasNewToken && this.#inventory.isOwn(entry)) return entry;
      if (this.#inventory.isSurelyOwn(entry) ? isNamedSo(entry) : replaces && entry.name === undefined) return entry;
      if (entry.url !== redactLocation(file.url)) continue;
      const { url, headers, size, member, place } = file;
      const spec = { url, path: entry.path, headers, size, checksum, member, place };
      const existing = new ExistingFile(
        this.#step,
        { ...spec, recorded: copyIn(entry), hasNewQuery: this.#hasNewQuery(entry, file.url) },
        entry.path,
      );
      // Format 1 recorded no query, but the file's metadata stands for it.
      if (entry.id === undefined && ((await existing.identify())?.id ?? id) === id) return entry;
      if (await existing.isSameFile(archiveVersionOf(file))) return entry;
    }
    return undefined;
  }

  /** Places a file that was put off, in the place of its predecessor if no other file has taken that. */
  addLate(wanted: Wanted, predecessorPath: string | undefined): FileSpec | undefined {
    if (this.#mayMarkFolder(wanted) && this.#catalog.isFolder(wanted.name)) return undefined;
    const free = this.#freeCandidates(wanted);
    return free && this.#place(wanted, free.find(({ entry }) => entry.path === predecessorPath)?.entry);
  }

  /**
   * Places a file at a name that `delete` frees, unless another file has just taken that. Where deleting is refused it
   * keeps its former path. If it has none it fails, since a suffix would double what the refusal is there to protect.
   */
  addAtFreedName(
    wanted: Wanted,
    { holder, isOccupied }: Vacancy,
    { formerPath, isRefused }: { formerPath: string | undefined; isRefused: boolean },
  ): FileSpec | undefined {
    const path = wishOf(wanted);
    if (!this.#freeCandidates(wanted)) return undefined;
    if (!this.#catalog.isFree(path) || (isRefused && formerPath !== undefined)) return this.addLate(wanted, formerPath);
    const refusal = isRefused && isOccupied && { outcome: REPLACEMENT_REFUSED, isBlocked: true };
    return this.#place(wanted, holder, { path, formerPath, replacesGone: isOccupied, ...refusal });
  }

  /** A file that is too young or missing, or whose archive is, is in the job only so that its stored copy is not gone. */
  #keepStored(wanted: Wanted): FileSpec | undefined {
    const entry = this.#formerEntry(wanted);
    if (!entry || !this.#catalog.isFree(entry.path)) return undefined;
    const spec = this.#catalog.place(wanted, entry.path, { keepsStoredCopy: true }) as FileSpec;
    this.note(spec);
    return Object.assign(spec, { recorded: copyIn(entry), unreleased: this.#unreleased(entry), name: entry.name });
  }

  /** The entry that holds a copy of this file, under whichever layout that was stored. */
  #formerEntry(wanted: Wanted): Entry | undefined {
    const { record, formerPaths } = this.#inventory;
    // Of several members with one name, only the first is found by it.
    const entry = wanted.file.unpacked?.repeat ? undefined : formerPaths.find(record, wanted);
    // The record is only a file, and anyone may have written a path into it.
    return entry && entry.path === safePath(entry.path, record.rules) ? entry : undefined;
  }

  /**
   * Two archives can give one path, as a.zip and a.tar do, and a member cannot wait for the end of the listing. So it
   * takes over only an entry of its own archive, or under `delete` one whose URL has not been listed.
   */
  #maySucceed({ unpacked }: ListedFile, { sourcePath, id = '', bareId = id }: Entry): boolean {
    if (!unpacked || (sourcePath === unpacked.archivePath && !unpacked.isNamedByUrl)) return true;
    return this.#step.job.request.delete === true && this.#listedUrls.get(bareId) === undefined;
  }

  /** Some tools mark a bucket's folder by an empty object of the same name. On a disk the folder needs that name. */
  #mayMarkFolder({ file }: Wanted): boolean {
    const isEmptyObject = file.isSizeHint === true && file.size === 0 && !isFileServerUrl(file.url);
    return isEmptyObject && this.#inventory.record.rules !== 's3';
  }

  /** The entry of this very URL, or of these very bytes. */
  #ownEntry({ checksum }: Wanted, candidates: readonly Candidate[]): Entry | undefined {
    const hasSameBytes = ({ entry }: Candidate): boolean =>
      checksum !== undefined && (entry.sent ?? entry).checksum === checksum;
    const exact = candidates.filter(
      ({ isExact, entry }) => isExact && (!entry.twinned || this.#inventory.isOwn(entry)),
    );
    return (exact.find(hasSameBytes) ?? exact[0] ?? candidates.find(hasSameBytes))?.entry;
  }

  /** Nothing if the file is here already. */
  #freeCandidates(wanted: Wanted): Candidate[] | undefined {
    const { file, name, identity, isFolder } = wanted;
    if (this.#catalog.holderOf(wishOf(wanted)) === identity) return undefined;
    const { record, names } = this.#inventory;
    const all = isFolder ? [] : names.candidates(record, file.url, name);
    const holders = all.map(({ entry }) => this.#catalog.holderOf(entry.path));
    if (holders.includes(identity)) return undefined;
    // The record is only a file, and anyone may have written a path into it.
    return all.filter(
      ({ entry: { path } }, at) =>
        holders[at] === undefined && (path === name || path === safePath(path, record.rules)),
    );
  }

  #place(wanted: Wanted, kept: Entry | undefined, settled?: Partial<FileSpec>): FileSpec | undefined {
    const { record, names, survey, damaged, said } = this.#inventory;
    const { job } = this.#step;
    const spec = this.#catalog.place(wanted, kept?.path ?? settled?.path ?? this.#rightfulPath(wanted));
    if (!spec) return undefined;
    if (settled) Object.assign(spec, settled);
    const path = spec.path as string;
    const former = spec.outcome ? undefined : this.#formerEntry(wanted);
    if (former && former.path !== path && (wanted.isLaidOut || former.sourcePath) && !spec.formerPath)
      Object.assign(spec, {
        formerPath: former.path,
        formerCopy: damaged.has(former.path) ? undefined : copyIn(former),
      });
    this.note(spec);
    if (spec.name !== undefined && !kept) spec.warning += this.#adviceOnName(wanted);
    const entry = path === kept?.path ? kept : undefined;
    // Under a layout the entry may be another source's, which says nothing of this file.
    const isOfAnother = wanted.isLaidOut && entry && !this.#inventory.isOwn(entry);
    if (!isOfAnother && !spec.formerPath) spec.said = said.ofFile(spec, entry);
    if (spec.outcome) return spec;
    const recorded = copyIn(entry);
    // An archive's version says that a member is unchanged only if the stored file is that member.
    if (recorded && entry && (wanted.isLaidOut || entry.sourcePath) && !isSamePlace(entry, wanted))
      recorded.etag = recorded.lastModified = undefined;
    if (isOfAnother && !entry.gone && entry.id !== urlIds(spec.url).id) spec.warning = TAKEN_FROM_ANOTHER;
    const unreleased = entry && this.#unreleased(entry);
    const isInTheWay = (): boolean => names.isFolder(path) || foldersOf(path).some((folder) => this.#isHeld(folder));
    // In V8 a spread with fields after it makes a new shape each time, which is a third of the time of a large listing.
    const compared: FileSpec = Object.assign({}, spec, {
      unreleased,
      recorded,
      listedAs: survey?.listedAs(path, recorded),
      hasNewQuery: (entry && this.#hasNewQuery(entry, spec.url)) || undefined,
      isOwnerInDoubt: (entry && this.#inventory.isInDoubt(entry) && entry.id !== urlIds(spec.url).id) || undefined,
      isBlocked: (job.request.delete && record.rules !== 's3' && isInTheWay()) || undefined,
      isPinned: wanted.isPinned,
      isDamaged: damaged.has(path) || undefined,
    });
    const verdict = wanted.file.body ? undefined : compareListed(job, compared, wanted.file);
    const outcome = verdict?.action === 'refuse' ? undefined : verdict && unprobedOutcome(job, compared, verdict, path);
    if (!outcome) return compared;
    // Checksums are most of what the ledger holds, and only the record and the release need them.
    if (job.request.dryRun) spec.checksum = outcome.checksum = undefined;
    // Most files of most runs end here, and all that they do not need stays out of the ledger.
    return Object.assign(outcome.copy ? compared : spec, { unreleased, outcome });
  }

  /** For a file with no entry: its path in the release, or the name that it was stored under and not recorded. */
  #rightfulPath({ file, name, pinnedPath }: Wanted): string | undefined {
    if (pinnedPath !== undefined) return this.#isHeld(pinnedPath) ? undefined : pinnedPath;
    return this.#unrecorded.has(name) && this.#unrecorded.get(name) === urlIds(file.url).id ? name : undefined;
  }

  #adviceOnName({ file, name, listedPath }: Wanted): string {
    const { record, source } = this.#inventory;
    const holder = record.get(name);
    const label = holder && otherSources(holder, source).length > 0 && labelToOwn(record, holder, source);
    if (label) return ` That one is another source's; if the two are one, pass --label ${label}`;
    if (listedPath !== undefined) return ` It is decompressed from ${listedPath}.`;
    return file.path === undefined && !this.#step.job.request.naming ? NAMING_ADVICE : '';
  }

  /** A job that is still running, or was killed, has not put its files into the record. Their metadata knows them. */
  #mayBeUnrecorded({ file, name }: Wanted, own: Entry | undefined): boolean {
    const isThere = this.#inventory.survey?.has(name) === true && (own?.path ?? name) === name && !this.#isHeld(name);
    return isThere && file.path === undefined && this.#step.job.request.ifExists !== 'replace';
  }

  async #noteUnrecorded({ file: { url }, name }: Wanted): Promise<void> {
    const stored = await new ExistingFile(this.#step, { url }, name).look().catch(rethrowInterruption);
    const { sourceId, source = '' } = stored?.provenance ?? {};
    // The metadata may have the URL cut short.
    const mayHaveNewQuery = redactLocation(url).startsWith(source) && this.#urls.get(redactLocation(url)) !== SEVERAL;
    if (sourceId !== undefined && sourceId !== urlIds(url).id && !mayHaveNewQuery) this.#unrecorded.set(name, sourceId);
  }

  #isHeld(path: string): boolean {
    return this.#inventory.holderOf(path) !== undefined;
  }

  /** A file that this source's last release had no line for is new to those who read its releases. */
  #unreleased(entry: Entry): FileSpec['unreleased'] {
    if (entry.gone || entry.unreleased === 'gone') return 'added';
    const { source } = this.#inventory;
    return entry.sources && source && !isListedBy(entry, source) ? 'added' : entry.unreleased;
  }

  #hasNewQuery(entry: Entry, url: string): boolean {
    if (!url.includes('?') || entry.url !== redactLocation(url)) return false;
    const { id, bareId = id } = urlIds(url);
    const rest = (entry.bareId ?? entry.id) === bareId ? bareId : entry.url;
    return entry.id !== id && this.#urls.get(rest) !== SEVERAL;
  }
}
