// What one archive comes to: nothing new, its members as the record has them, its members as it has them, or a failure.

import { moveIfTooLarge } from '../../archive/list-archive.js';
import { safePath } from '../../destination/names.js';
import { type RangehaulError, toFailure } from '../../errors.js';
import type { MemoryClaim } from '../../job/memory-budget.js';
import { missingOutcome } from '../../job/missing-files.js';
import { differenceBetween, type Version } from '../../origin/placement.js';
import type { SeenVersion } from '../../origin/revalidate.js';
import { SPOOL_MEMORY_BYTES } from '../../remote/bytes/spool.js';
import type { ListedFile } from '../../sources/source.js';
import { printable } from '../../text.js';
import type { SelectionContext } from '../context.js';
import { type Archive, MemberFiles, unreadable } from './archive.js';
import { type Download, type DownloadOptions, download, stopsListing } from './download.js';
import { changedInJob, type RecordedMember } from './history.js';
import { KEPT_BYTES, proven, secondReading, surveyOf } from './survey.js';
import { isUnchanged, membersOf, optionsKey, wholeReading } from './unchanged.js';

export interface Members {
  files: ListedFile[];
  /** The rest, which are read from the archive as they are asked for. It closes itself. */
  more?: AsyncIterable<ListedFile[]>;
  /** Call it once the files' bodies have been read. */
  close(): Promise<void>;
}

const settled = (files: ListedFile[]): Members => ({ files, close: async () => {} });

export class Unpacker {
  readonly #context: SelectionContext;
  readonly #open = new Set<() => Promise<void>>();
  #startedAtMs: number | undefined;

  constructor(context: SelectionContext) {
    this.#context = context;
  }

  /** For many archives at once. Gives nothing for one that must be fetched and does not fit in the free memory. */
  async ahead(archive: Archive): Promise<Members | undefined> {
    this.#startedAtMs ??= archive.session.clock.now();
    const known = await this.#withoutOpening(archive);
    return known ? settled(known) : this.#read(archive, true);
  }

  /** For one archive at a time, after `ahead` has given nothing. */
  inTurn(archive: Archive): Promise<Members> {
    return this.#read(archive, false) as Promise<Members>;
  }

  async close(): Promise<void> {
    await Promise.all([...this.#open].map((close) => close()));
  }

  async #withoutOpening(archive: Archive): Promise<ListedFile[] | undefined> {
    const { archives: history, request, filters } = this.#context;
    const { file, path, key } = archive;
    if (history?.isLockedOut(path) || history?.progressOf(key)?.isDone) return [];
    if (file.failure) return [unreadable(archive, file.failure)];
    if (file.isTooYoung) return this.#unread(archive, { isTooYoung: true, absence: file.absence });
    if (file.absence) return this.#missing(archive, file.absence);
    const reading = history && wholeReading(archive, history, request);
    if (!history || !reading || this.#wouldMix(archive, reading.facts)) return undefined;
    const namer = new MemberFiles(archive, reading.facts, filters.rules);
    const place = { offset: 0, archive: versionIn(reading.facts) };
    const files = new Map<RecordedMember, ListedFile>();
    for (const member of reading.members) {
      const { name, size, checksum, skipReason } = member;
      if (filters.wantsMember(name)) files.set(member, namer.next({ path: name, size, checksum, skipReason, place }));
    }
    const isCurrent = (await history.areStored(files)) && (await isUnchanged(archive, reading, this.#context));
    return isCurrent ? [...files.values()] : undefined;
  }

  async #read(archive: Archive, isAhead: boolean): Promise<Members | undefined> {
    const { taskCriteria: criteria } = this.#context;
    // An archive that is too large for a temporary copy is read at least twice in one invocation.
    const taskCriteria = criteria && { ...criteria, invocationMs: criteria.invocationMs / 2 };
    const context = { ...this.#context, taskCriteria, deadlineMs: isAhead ? Infinity : this.#deadlineMs(archive) };
    const memory = context.memory.claim(context.signal);
    let fetched: Download | undefined;
    const close = async (): Promise<void> => {
      memory.close();
      if (this.#open.delete(close)) await fetched?.close();
    };
    this.#open.add(close);
    try {
      if (!isAhead) memory.adjust(SPOOL_MEMORY_BYTES + KEPT_BYTES);
      const options: DownloadOptions = {
        takeRoom: isAhead ? roomIn(memory) : undefined,
        // Only a checksum can show that a mirror's copy is not older than the stored members.
        usesMirrors: archive.file.checksum !== undefined || membersOf(archive, context.archives).length === 0,
        verified: context.archives?.progressOf(archive.key)?.facts,
      };
      const result = await download(archive, options, context);
      if (!result || 'missing' in result) {
        await close();
        return result && settled(this.#missing(archive, result.missing));
      }
      fetched = result;
      return await this.#members(archive, fetched, { context, memory, close });
    } catch (error) {
      await close();
      return settled(this.#failed(archive, error));
    }
  }

  async #members(
    archive: Archive,
    fetched: Download,
    { context, memory, close }: { context: SelectionContext; memory: MemoryClaim; close(): Promise<void> },
  ): Promise<Members> {
    const { request, filters } = context;
    let leftOut: string | undefined;
    const wants = (name: string): boolean => {
      const isWanted = filters.wantsMember(safePath(name, filters.rules));
      if (!isWanted) leftOut ??= name;
      return isWanted;
    };
    const reader = { ...context, cursor: undefined, wants };
    const identity = { ...versionIn(fetched.version), checksum: fetched.checksum };
    if (this.#wouldMix(archive, identity)) throw changedInJob(archive.file.url);
    const survey = await surveyOf(fetched, reader, memory);
    const facts = {
      ...identity,
      members: survey.count,
      options: survey.mayLackFiles ? undefined : optionsKey(request),
    };
    if (survey.count === 0) await context.archives?.noteEmpty(archive.key, facts);
    if (survey.count === 0 && leftOut !== undefined)
      context.warn(`No member of ${printable(archive.path)} matches --members. It has ${printable(leftOut)}, for one.`);
    const files = new MemberFiles(archive, facts, filters.rules);
    const failed = (error: unknown): ListedFile[] => this.#failed(archive, error);
    async function* more(): AsyncGenerator<ListedFile[]> {
      try {
        for await (const page of secondReading(fetched, survey, reader)) yield page.map((member) => files.next(member));
      } catch (error) {
        yield failed(error);
      } finally {
        await close();
      }
    }
    if (!survey.kept) return { files: [], more: more(), close };
    const kept = proven(survey.kept, survey, 0).map((member) => files.next(member));
    return { files: kept, close };
  }

  #failed(archive: Archive, error: unknown): ListedFile[] {
    if (stopsListing(error, this.#context)) throw error;
    moveIfTooLarge(error, { name: archive.path, url: archive.file.url }, this.#context);
    return [unreadable(archive, toFailure(error))];
  }

  #missing(archive: Archive, fault: RangehaulError): ListedFile[] {
    const { request, archives: history } = this.#context;
    const { url, series } = archive.file;
    // One that has been unpacked before is published.
    const missing = missingOutcome(
      fault,
      { url, series: membersOf(archive, history).length > 0 ? undefined : series },
      request,
    );
    return missing ? this.#unread(archive, { missing }) : this.#failed(archive, fault);
  }

  /** The recorded members of an archive that is not there to be read yet, or the archive itself if it has none. */
  #unread(archive: Archive, why: Pick<ListedFile, 'isTooYoung' | 'missing' | 'absence'>): ListedFile[] {
    const { filters, archives: history } = this.#context;
    if (history?.progressOf(archive.key)?.facts) return this.#failed(archive, changedInJob(archive.file.url));
    const members = membersOf(archive, history).filter(
      ({ name, size }) => size !== undefined && filters.wantsMember(name),
    );
    const files = new MemberFiles(archive, undefined, filters.rules);
    if (members.length === 0) return [{ ...archive.file, ...why }];
    return members.map(({ name }) => files.next({ path: name, ...why }));
  }

  /** Whether an earlier invocation has listed members that are not of this version. */
  #wouldMix({ key }: Archive, now: SeenVersion): boolean {
    const progress = this.#context.archives?.progressOf(key);
    if (!progress?.facts) return progress !== undefined;
    return progress.facts.checksum !== now.checksum || differenceBetween(progress.facts, now) !== undefined;
  }

  /** Only an archive that has had nearly a whole invocation can be judged too slow. A later one starts the next. */
  #deadlineMs({ session }: Archive): number {
    const { deadlineMs } = this.#context;
    const startedAtMs = this.#startedAtMs as number;
    return session.clock.now() - startedAtMs <= (deadlineMs - startedAtMs) / 10 ? deadlineMs : Infinity;
  }
}

function versionIn({ sizeBytes, etag, lastModified }: Version): Version {
  return { sizeBytes, etag, lastModified };
}

/** An archive is fetched ahead of its turn only if its spool needs no disk, and the memory is free. */
function roomIn(memory: MemoryClaim): (sizeBytes: number | undefined) => boolean {
  let takenBytes = 0;
  return (sizeBytes = SPOOL_MEMORY_BYTES) => {
    const lackingBytes = Math.max(0, sizeBytes + KEPT_BYTES - takenBytes);
    if (sizeBytes > SPOOL_MEMORY_BYTES || (lackingBytes > 0 && !memory.takeIfFree(lackingBytes))) return false;
    takenBytes += lackingBytes;
    return true;
  };
}
