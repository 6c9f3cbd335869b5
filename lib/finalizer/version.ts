// The end of a versioned job: complete the draft from the version before, and then move the pointer to it.
// If a run dies between the manifest and the pointer, and its ledger is lost too, its folder stays until a user removes it.

import { isDeepStrictEqual } from 'node:util';
import { deleteRefusal } from '../destination/delete-guard.js';
import { strikeRepaired } from '../destination/record/damaged.js';
import { emptyArchivesAfter } from '../destination/record/empty-archives.js';
import type { Entry } from '../destination/record/format.js';
import { writeOwnFile } from '../destination/record/own-file.js';
import { sourceIn } from '../destination/record/ownership.js';
import type { MirrorRecord } from '../destination/record/record.js';
import { skippedKeys, withAllSaid } from '../destination/record/said.js';
import { readRecord, sourcesAfter } from '../destination/record/write.js';
import { deleteFile, withRetries } from '../destination/retries.js';
import { whyShrunk } from '../destination/size-checks.js';
import { assemble } from '../destination/versions/assemble.js';
import { type Contents, contentsOf, hasSameFiles, newsForBase } from '../destination/versions/contents.js';
import { followPointer } from '../destination/versions/current.js';
import type { ManifestHeading, StoreAccess } from '../destination/versions/manifest.js';
import { accessOf, headingOf, manifestNames, openManifest } from '../destination/versions/manifest.js';
import { manifestPath } from '../destination/versions/names.js';
import { claimDraft, foldersSeenBy, markDraft, rivalRun } from '../destination/versions/overlay.js';
import {
  keeping,
  type Pointer,
  readPointer,
  type StoredPointer,
  writePointer,
} from '../destination/versions/pointer.js';
import { removeDraft, removeOldVersions } from '../destination/versions/removal.js';
import { isInterruption, type Step } from '../engine/step.js';
import { hasCode, RangehaulError } from '../errors.js';
import { isS3, rootOf } from '../job/destination.js';
import type { Closing } from '../job/records.js';
import type { Draft } from '../job/request.js';
import { printable } from '../text.js';
import { formatSize } from '../units.js';

const ENTRIES_PER_PAGE = 1000;

export class VersionClosing {
  readonly #step: Step;
  readonly #draft: Draft;
  readonly #closing: Closing;
  readonly #root: string;
  readonly #access: StoreAccess;

  /** It notes in `closing` what it has done, so that this is reported even if a later part fails. */
  constructor(step: Step, draft: Draft, closing: Closing) {
    this.#step = step;
    this.#draft = draft;
    this.#closing = closing;
    this.#root = rootOf(step.job.request);
    this.#access = accessOf(step);
  }

  /** For a job that has every file. Safe to repeat. */
  async publish(): Promise<void> {
    const pointer = await readPointer(this.#step);
    const current = (await this.#isPublished(pointer)) ? pointer : await this.#publishIfNew(pointer);
    if (!current) return;
    const isOwn = await this.#isPublished(current);
    this.#closing.version = isOwn ? this.#draft.version : current.version;
    if (isOwn) {
      this.#closing.release = this.#root + manifestPath(this.#draft.version);
      await strikeRepaired(this.#step);
    }
    await this.#tidy(current);
  }

  /** Deletes the draft, unless it is another job's or has been published. */
  async discard(): Promise<void> {
    const { version } = this.#draft;
    const heading = await this.#heading();
    if (heading && heading.job !== this.#step.job.id) return;
    const { versions = [] } = (await readPointer(this.#step)) ?? {};
    // A job with another ledger may have published, and removed the manifest while this one was still writing files.
    const isOwn = heading !== undefined || version < (versions.at(-1) ?? '');
    if (!isOwn || versions.includes(version)) return;
    this.#warn(await removeDraft(this.#step, version));
  }

  /** Gives the pointer as it is afterwards. There is none if the first version would have no files. */
  async #publishIfNew(pointer: StoredPointer | undefined): Promise<StoredPointer | undefined> {
    const base = await readRecord(this.#step);
    const contents = await contentsOf(this.#step, base);
    if (!this.#isAsAtStart(pointer)) return this.#giveWay(pointer, contents);
    if (pointer ? await this.#isNothingNew(pointer, contents, base) : contents.files.count === 0) {
      await this.discard();
      return pointer;
    }
    await this.#assertNotShrunk(contents, base);
    try {
      await this.#seal(contents, base);
    } catch (error) {
      // A job that has published meanwhile may have deleted the base, or this draft.
      if (isInterruption(error) || this.#isAsAtStart(await readPointer(this.#step))) throw error;
    }
    for (let seen = await readPointer(this.#step); ; seen = await readPointer(this.#step)) {
      if (await this.#isPublished(seen)) return seen;
      if (!this.#isAsAtStart(seen)) return this.#giveWay(seen, contents);
      await this.#point(seen, this.#draft.version);
    }
  }

  #isAsAtStart(pointer: Pointer | undefined): boolean {
    return pointer?.version === this.#draft.current && pointer?.versions.at(-1) === this.#draft.newest;
  }

  async #isPublished(pointer: Pointer | undefined): Promise<boolean> {
    return pointer?.versions.includes(this.#draft.version) === true && this.#ownsDraft();
  }

  async #ownsDraft(): Promise<boolean> {
    return (await this.#heading())?.job === this.#step.job.id;
  }

  #heading(version = this.#draft.version): Promise<ManifestHeading | undefined> {
    return withRetries(this.#step, () => headingOf(this.#access, this.#root, version));
  }

  #manifest(version: string): Promise<MirrorRecord> {
    return withRetries(this.#step, () => openManifest(this.#access, this.#root, version));
  }

  async #isNothingNew({ version }: Pointer, { files, skipped }: Contents, base: MirrorRecord): Promise<boolean> {
    if (!hasSameFiles(files, base)) return false;
    const news = await newsForBase(this.#step, files, base);
    if (news) await this.#reviseBase(base, news, skipped);
    if (version === this.#draft.base) return news !== undefined;
    const name = this.#draft.base;
    this.#warn(`The source is still as in version ${name}, which was rolled back, so readers go on seeing ${version}.`);
    return true;
  }

  /** A job that finds the pointer moved publishes nothing. It has succeeded if readers see just the files that it has. */
  async #giveWay(pointer: StoredPointer | undefined, { files }: Contents): Promise<StoredPointer> {
    const step = this.#step;
    if (pointer?.versions.at(-1) === this.#draft.newest) {
      // After a rollback the draft can still serve the next run, but must not pass for a version that was published.
      const { job, isDraft } = (await this.#heading()) ?? {};
      if (job === step.job.id && !isDraft)
        await withRetries(step, () => markDraft(step, this.#draft.version, { exclusive: false }));
      throw rivalRun(step.job, 'has meanwhile rolled back');
    }
    await this.discard();
    const current = pointer && (await this.#manifest(pointer.version));
    if (!pointer || !current || !hasSameFiles(files, current))
      throw rivalRun(step.job, 'has meanwhile published a version of');
    return pointer;
  }

  /** Compares the draft with the version that readers see, which after a rollback is not its base. */
  async #assertNotShrunk({ files, bytes }: Contents, base: MirrorRecord): Promise<void> {
    const { request, listing } = this.#step.job;
    const { current: name } = this.#draft;
    if (name === undefined) return;
    const isBase = name === this.#draft.base;
    const current = isBase ? base : await this.#manifest(name);
    const lacking = isBase
      ? (listing.gone?.deletable ?? 0)
      : [...current].filter(({ path }) => !files.get(path)).length;
    // What a filter now leaves out is not gone from the source, but it is from the version.
    const deletable = Math.max(lacking, current.count - files.count);
    const gone = { count: deletable, unreleased: 0, deletable, before: current.count };
    const refusal = deleteRefusal({ request, listing: { files: files.count, doubt: listing.doubt, gone } });
    if (refusal) throw new RangehaulError(refusal.code, refusal.message);
    if (request.maxShrink === undefined) return;
    for (const { path, size = 0 } of isBase ? [] : files) {
      const problem = whyShrunk(path, current.get(path)?.size ?? 0, size, request.maxShrink);
      if (problem) throw new RangehaulError('too_small', problem);
    }
    const { bytes: before = 0 } = (await this.#heading(name)) ?? {};
    if (100 * (before - bytes) <= Number.parseFloat(request.maxShrink) * before) return;
    const sizes = `The files have shrunk from ${formatSize(before)} to ${formatSize(bytes)} in all`;
    throw new RangehaulError(
      'too_small',
      `${sizes}, and --max-shrink is ${request.maxShrink}. No version was published.`,
    );
  }

  /** Makes the draft's folder hold exactly the version's files, and then writes its manifest. */
  async #seal({ files, bytes, skipped }: Contents, base: MirrorRecord): Promise<void> {
    const step = this.#step;
    if (!(await withRetries(step, () => claimDraft(step)))) throw rivalRun(step.job);
    const [to = '', from] = foldersSeenBy(step.job);
    const onStray = (location: string): Promise<void> => this.#deleteLeftover(location);
    const stamps = await assemble(step, { name: 'draft', files, from, to, onStray });
    const { version } = this.#draft;
    const ownId = sourceIn(base, step.job.request)?.id ?? '';
    const source = sourcesAfter(step.job, base, { isReleased: true })[ownId];
    const sources = { [ownId]: source && { ...source, skipped: skippedKeys(skipped) } };
    const emptyArchives = await emptyArchivesAfter(step, base);
    const heading = { version, files: files.count, bytes, sources, emptyArchives };
    const pages = (): Iterable<Entry[]> =>
      pagesOf(files, (entry, number) => ({ ...entry, stamp: stamps.get(number) ?? entry.stamp }));
    await writeOwnFile(step, manifestPath(version), heading, pages, undefined);
  }

  /** A role that may not delete gives the draft up, so that no later job takes it over. */
  async #deleteLeftover(location: string): Promise<void> {
    const step = this.#step;
    try {
      await deleteFile(step, location);
    } catch (cause) {
      if (!hasCode(cause, 'write_denied')) throw cause;
      await step.engine.ledger.changeJob(step.job.id, (row) =>
        row.draftHeir ? undefined : { ...row, draftHeir: row.id },
      );
      const problem = `An earlier run left ${printable(location)}, which does not belong in this version and may not be deleted.`;
      const remedy = 'Nothing was published. The next run begins a new folder, and needs no deleting.';
      throw new RangehaulError('write_denied', `${problem} ${remedy}`, { cause });
    }
  }

  /** The version's files stay as they are. Only what is known of their origin changes. */
  async #reviseBase(base: MirrorRecord, news: ReadonlyMap<string, Entry>, skipped: string[]): Promise<void> {
    const [step, name] = [this.#step, this.#draft.base as string];
    const emptyArchives = await emptyArchivesAfter(step, base);
    const sources = withAllSaid(step.job, base, skipped);
    if (news.size === 0 && isDeepStrictEqual([emptyArchives, sources], [base.emptyArchives, base.sources])) return;
    const heading = await this.#heading(name);
    const pages = (): Iterable<Entry[]> => pagesOf(base, (entry) => news.get(entry.path) ?? entry);
    await writeOwnFile(step, manifestPath(name), { ...heading, sources, emptyArchives }, pages, base.stamp).catch(
      (error: unknown) => hasCode(error, 'exists', 'upload_gone') || Promise.reject(error),
    );
  }

  /** Makes this the current version, and retires those beyond `keep`. The caller reads what has come of it. */
  async #point(seen: StoredPointer | undefined, version: string): Promise<void> {
    const { keep, copyCurrent, to } = this.#step.job.request;
    const names = await withRetries(this.#step, () => manifestNames(this.#access, this.#root));
    const pointer = {
      version,
      versions: [...new Set([...(seen?.versions ?? []), version])],
      retired: seen?.retired?.filter((name) => names.includes(name)),
      rejected: seen?.versions.filter((name) => name > seen.version || seen.rejected?.includes(name)),
      copyCurrent: (copyCurrent && isS3(to)) || undefined,
    };
    if (seen?.copyCurrent && !copyCurrent)
      this.#warn('current/ is no longer kept up to date, because this run has no --copy-current.');
    await writePointer(this.#step, keeping(pointer, keep), seen?.stamp ?? null);
  }

  /** A run that has published nothing still applies `keep` and `copyCurrent`, and corrects the pointer's `location`. */
  async #tidy(seen: StoredPointer): Promise<void> {
    const step = this.#step;
    const { keep, copyCurrent, to } = step.job.request;
    const isDue =
      seen.leadsElsewhere ||
      keeping(seen, keep).versions.length < seen.versions.length ||
      (copyCurrent && isS3(to) && !seen.copyCurrent);
    if (isDue) await this.#point(seen, seen.version);
    const pointer = (isDue && (await readPointer(step))) || seen;
    this.#warn(await followPointer(step, pointer));
    for (const warning of await removeOldVersions(step, pointer)) this.#warn(warning);
  }

  #warn(warning: string | undefined): void {
    if (warning !== undefined)
      this.#closing.warnings = [...new Set([...(this.#closing.warnings ?? []), warning])].slice(0, 20);
  }
}

function* pagesOf(record: MirrorRecord, revise: (entry: Entry, number: number) => Entry): Generator<Entry[]> {
  for (let start = 0; start < record.count; start += ENTRIES_PER_PAGE) {
    const length = Math.min(ENTRIES_PER_PAGE, record.count - start);
    yield Array.from({ length }, (_, index) => revise(record.at(start + index), start + index));
  }
}
