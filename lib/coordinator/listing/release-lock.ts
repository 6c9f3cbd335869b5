// `locked`: a job takes only the files of one release, and each must be what it was then.

import { algorithmOf, type Checksum, parseChecksum } from '../../checksum/checksum.js';
import { hasPackedName } from '../../destination/decompression.js';
import { FormerPaths } from '../../destination/former-paths.js';
import { KeptNames } from '../../destination/kept-names.js';
import { bareIdOf, rulesFor } from '../../destination/names.js';
import { type Entry, RELEASES_FOLDER } from '../../destination/record/format.js';
import { MirrorRecord } from '../../destination/record/record.js';
import { MANIFESTS_FOLDER } from '../../destination/versions/names.js';
import type { Step } from '../../engine/step.js';
import { type Failure, invalidField, RangehaulError } from '../../errors.js';
import { isS3, rootOf } from '../../job/destination.js';
import type { FileSpec } from '../../job/records.js';
import { probe } from '../../origin/probe.js';
import { streamFile } from '../../origin/stream.js';
import { isHttpUrl, redactLocation } from '../../origin/url.js';
import type { ListedFile } from '../../sources/source.js';
import { boundedRelease } from './bounded-release.js';
import type { Wanted } from './catalog.js';

export class ReleaseLock {
  readonly #release: MirrorRecord;
  readonly #names: KeptNames;
  readonly #formerPaths: FormerPaths;
  readonly #archivePaths: ReadonlySet<string | undefined>;
  readonly #isListed: Uint8Array;

  private constructor(
    release: MirrorRecord,
    names: KeptNames,
    formerPaths: FormerPaths,
    archivePaths: ReadonlySet<string | undefined>,
  ) {
    this.#archivePaths = archivePaths;
    this.#formerPaths = formerPaths;
    this.#release = release;
    this.#names = names;
    this.#isListed = new Uint8Array(release.count);
  }

  static async open(step: Step, given: string): Promise<ReleaseLock> {
    const { to, decompress = false, layout, unpack, versioned } = step.job.request;
    const folder = versioned ? MANIFESTS_FOLDER : RELEASES_FOLDER;
    const chunks = await bytesOf(step, given, folder);
    if (!chunks)
      throw invalidField('locked', `There is no release ${redactLocation(given)}. They are in ${to}${folder}.`);
    const [release, names, formerPaths] = [new MirrorRecord(to), new KeptNames(rulesFor(to)), new FormerPaths()];
    const archivePaths = new Set<string | undefined>();
    let isOtherMode = false;
    await release.read(boundedRelease(chunks, release, given), redactLocation(given), (entry, number) => {
      names.add(entry, number);
      if (layout !== undefined) formerPaths.add(entry, number);
      if (entry.memberName !== undefined) archivePaths.add(entry.sourcePath);
      else isOtherMode ||= entry.sent ? !decompress : decompress && hasPackedName(entry.path);
    });
    if (isOtherMode) {
      const mode = decompress ? 'without' : 'with';
      throw invalidField('locked', `This release was made ${mode} --decompress, so run this ${mode} it too.`);
    }
    if (archivePaths.size > 0 && !unpack)
      throw invalidField('locked', 'This release was made with --unpack, so run this with it too.');
    if (release.damage) throw new RangehaulError('invalid_list', `${release.damage} Give an unmodified release file.`);
    return new ReleaseLock(release, names, formerPaths, archivePaths);
  }

  /** Whether the release has members of the archive that the source has at this path. */
  hasArchive(path: string): boolean {
    return this.#archivePaths.has(path);
  }

  /** Gives the file as the release has it, or nothing if the release does not. */
  pin(wanted: Wanted): Wanted | undefined {
    const { file, checksum: listed } = wanted;
    if (wanted.isFolder) return wanted;
    // Under a layout, other files may want the same path.
    const entry = wanted.isLaidOut ? this.#formerPaths.find(this.#release, wanted) : this.#entryByName(wanted);
    if (!entry) return undefined;
    const { path, sent, landed = wanted.landed } = entry;
    const { size, checksum: released } = sent ?? entry;
    const pinned = released === undefined ? undefined : parseChecksum(released);
    const failure = file.failure ?? differenceFrom(size, pinned, wanted);
    this.note({ url: file.url, path });
    const checksum = pinned ?? listed;
    return {
      ...wanted,
      file: { ...file, size, isSizeHint: undefined, failure },
      checksum,
      landed,
      pinnedPath: path,
      isPinned: checksum !== listed || undefined,
    };
  }

  #entryByName({ file, name }: Wanted): Entry | undefined {
    const candidates = this.#names.candidates(this.#release, file.url, name);
    const mayBeByName = file.path !== undefined || candidates[0]?.entry.url === redactLocation(file.url);
    const bareId = bareIdOf(file.url);
    const found =
      candidates.find(({ isExact }) => isExact) ??
      candidates.find(({ entry }) => (entry.bareId ?? entry.id) === bareId) ??
      (mayBeByName && !this.#names.isContested(this.#release, name) ? candidates[0] : undefined);
    return found?.entry;
  }

  /** Takes note of a file of the job, also one that an earlier invocation added. */
  note({ path = '' }: FileSpec): void {
    const number = this.#release.numberOf(path);
    if (number !== undefined) this.#isListed[number] = 1;
  }

  /** The release's files that the source no longer lists, each with its path in the release. */
  *missing(): Generator<{ file: ListedFile; path: string }> {
    const failure: Failure = { code: 'not_found', message: 'It is in the release, but the source no longer lists it.' };
    for (let number = 0; number < this.#release.count; number++) {
      if (this.#isListed[number]) continue;
      const { path, listedPath, sourcePath, memberName, url, size } = this.#release.at(number);
      const unpacked = sourcePath && memberName ? { archivePath: sourcePath, member: memberName } : undefined;
      yield {
        file: { path: unpacked ? path : (sourcePath ?? listedPath ?? path), url, size, failure, unpacked },
        path,
      };
    }
  }
}

function differenceFrom(
  size: number | undefined,
  pinned: Checksum | undefined,
  { file, checksum }: Wanted,
): Failure | undefined {
  if (pinned && checksum && algorithmOf(pinned) === algorithmOf(checksum) && pinned !== checksum) {
    return {
      code: 'checksum_mismatch',
      message: `The source lists it with ${checksum}, and the release has ${pinned}.`,
    };
  }
  if (size === undefined || file.isSizeHint || (file.size ?? size) === size) return undefined;
  return {
    code: 'size_mismatch',
    message: `The source lists it with ${file.size} bytes, and the release has ${size}.`,
  };
}

/** A release is a URL, a location, a path under the destination, or a name in the destination's `folder`. */
async function bytesOf(
  { engine, job, signal }: Step,
  given: string,
  folder: string,
): Promise<AsyncIterable<Uint8Array> | undefined> {
  const session = engine.session(job);
  if (isHttpUrl(given)) return streamFile(session, await probe(session, { url: given }, { signal }), { signal });
  if (isS3(given) || /^(\/|[a-z]:[/\\])/i.test(given)) return engine.ports.readLocal(given);
  const path = given.includes('/') ? given : folder + given.replace(/(\.jsonl)?$/, '.jsonl');
  return engine.ports.store.read(rootOf(job.request) + path, signal);
}
