import { type Checksum, parseChecksum } from '../../checksum/checksum.js';
import { MISREAD } from '../../destination/kept-names.js';
import { NameTable, numberFor } from '../../destination/name-table.js';
import { folded, foldersOf, marked, markFor, NAME_TAKEN, type NameRules, rulesFor } from '../../destination/names.js';
import { RangehaulError } from '../../errors.js';
import { locationOf } from '../../job/destination.js';
import { isMember } from '../../job/file-rules.js';
import { absentOutcome } from '../../job/missing-files.js';
import type { FileSpec, Outcome } from '../../job/records.js';
import type { CheckedRequest } from '../../job/request.js';
import { sourceIdOf } from '../../origin/url.js';
import { Filters } from '../../selection/filters.js';
import { type Named, Namer } from '../../selection/namer.js';
import { MAX_JOB_FILES } from '../../sources/limits.js';
import type { ListedFile } from '../../sources/source.js';
import { grouped } from '../../text.js';
import { LayoutClaims } from './layout-claims.js';

const MAX_KEY_BYTES = 1024;
const FOLDER = -1;

export interface Wanted extends Named {
  checksum: Checksum | undefined;
  identity: number;
  /** Under `locked`: its path in the release, and whether its checksum is only the release's. */
  pinnedPath?: string;
  isPinned?: boolean;
}

const folderOf = (path: string): string => path.slice(0, path.lastIndexOf('/') + 1);

/** The names that files of earlier runs hold. */
interface Reservations {
  isTakenAsFile(path: string): boolean;
  isTakenAsFolder(path: string): boolean;
}

/** Turns listed files into a job's files: filtered, each once, under safe and distinct names. */
export class Catalog {
  readonly namer: Namer;
  reservations: Reservations | undefined;
  readonly #request: CheckedRequest;
  readonly #rules: NameRules;
  readonly #keyRoomBytes: number;
  readonly #names = new NameTable();
  /** The identities of the files that an earlier invocation has failed. */
  readonly #failed = new Set<number>();
  readonly #layoutClaims = new LayoutClaims();
  /** The identities of the files that are too young or missing, and whose stored copies keep their paths. */
  readonly #kept = new Set<number>();
  #lastFolder = '';
  #count = 0;

  private constructor(request: CheckedRequest, namer: Namer) {
    const folder = locationOf(request, '');
    this.namer = namer;
    this.#request = request;
    this.#rules = rulesFor(folder);
    const prefixBytes = Buffer.byteLength(folder.replace(/^s3:\/\/[^/]*\//, ''));
    this.#keyRoomBytes = this.#rules === 's3' ? MAX_KEY_BYTES - prefixBytes : Infinity;
  }

  static async for(request: CheckedRequest, runDateMs: number): Promise<Catalog> {
    return new Catalog(request, new Namer(request, await Filters.for(request), runDateMs));
  }

  /** Takes note of a file that an earlier invocation added. */
  restore(spec: FileSpec): void {
    const { path, identity, isFolder, outcome } = spec;
    if (path === undefined || identity === undefined) return;
    this.#claim(isFolder ? `${path}/` : path, identity);
    this.#noteForLayout(spec, spec.recorded !== undefined);
    if (outcome?.state === 'failed') this.#failed.add(identity);
  }

  /** Gives nothing for a file that is filtered out, or is here already. */
  add(file: ListedFile): FileSpec | undefined {
    const wanted = this.want(file);
    return wanted && this.place(wanted);
  }

  /** Gives nothing for a file that is filtered out. */
  want(file: ListedFile): Wanted | undefined {
    const named = this.namer.name(file);
    if (!named) return undefined;
    const checksum = file.checksum === undefined ? undefined : parseChecksum(file.checksum);
    return Object.assign(named, { checksum, identity: this.#identityOf(named, checksum) });
  }

  #identityOf({ file, plainPath }: Named, checksum: Checksum | undefined): number {
    const { url, member, place, unpacked } = file;
    // A signature is left out, so that a list that is signed anew gives the same names.
    const source = url.includes('?') ? sourceIdOf(url) : url;
    // It must be the same whether the member is listed from its archive or from the record.
    if (unpacked) return numberFor(`${source} ${unpacked.archivePath} ${unpacked.repeat} ${unpacked.member}`);
    const identityWith = (offset?: number, sum?: Checksum): number =>
      numberFor(`${source} ${plainPath} ${offset} ${sum}`);
    // A member that could not be read was listed by its name alone. It is the same file when it is read again.
    const hasFailed = this.#failed.size > 0 && isMember(file) && this.#failed.has(identityWith());
    return hasFailed ? identityWith() : identityWith((member ?? place)?.offset, checksum);
  }

  /** The identity of the file that has this path in the job, if one has. */
  holderOf(path: string): number | undefined {
    return this.#names.get(folded(path, this.#rules));
  }

  /** On a disk: whether files of the job lie under this path. */
  isFolder(path: string): boolean {
    return this.holderOf(path) === FOLDER;
  }

  /** Whether no file of the job has this path, or is in its way. */
  isFree(path: string): boolean {
    return this.holderOf(path) === undefined && !this.#newFoldersOf(path).some((folder) => this.#isFile(folder));
  }

  /** `kept` is the path that the file had in earlier runs. Gives nothing for a file that is here already. */
  place(wanted: Wanted, kept?: string, { keepsStoredCopy = false } = {}): FileSpec | undefined {
    const { file, name, listedPath, sourcePath, memberName, landed, checksum, identity, isFolder } = wanted;
    const { url, path: raw, size, headers, mirrors, pieces, member, place, isProvisional, isUnvouched } = file;
    const path = isFolder
      ? this.#claim(`${name}/`, identity)
      : kept !== undefined && this.isFree(kept)
        ? this.#claim(kept, identity)
        : wanted.isLaidOut
          ? this.#claimLaidOut(wanted)
          : this.#claimNew(name, identity, url);
    if (path === undefined) return undefined;
    const spec: FileSpec = {
      url,
      path,
      listedPath,
      sourcePath,
      memberName,
      archive: file.unpacked?.facts,
      landed,
      size,
      isSizeHint: file.isSizeHint,
      series: file.series,
      checksum,
      headers,
      mirrors,
      pieces,
      member,
      place,
      modifiedMs: this.#request.keepTime || this.#request.adopt ? file.modifiedMs : undefined,
      identity,
      isProvisional,
      isUnvouched,
    };
    // One that has been stored before is published.
    const series = keepsStoredCopy ? undefined : file.series;
    spec.outcome = file.absence
      ? absentOutcome(file.absence, { url, series }, this.#request)
      : this.#presetOutcome(file, path);
    if (this.#request.dryRun && wanted.holes) spec.holes = wanted.holes;
    this.#noteForLayout(spec, keepsStoredCopy);
    if (isFolder) return { ...spec, path: name, isFolder, mayHideAnyPath: file.mayHideAnyPath };
    if (wanted.isLaidOut || file.isTooYoung || file.missing || file.absence) return spec;
    if (path !== name) {
      spec.name = name;
      if (!path.includes(MISREAD) || name.includes(MISREAD))
        spec.warning = `${NAME_TAKEN} ${name}, so this one is stored as ${path}.`;
    } else if (raw !== undefined && (listedPath ?? path) !== raw.replace(/(^|\/)(\.?\/)+/g, '$1')) {
      spec.warning = `The name ${JSON.stringify(raw.slice(0, 300))} is not safe at the destination, so the file is stored as ${path}.`;
    }
    return spec;
  }

  #noteForLayout(spec: FileSpec, isStored: boolean): void {
    if (!this.namer.layout) return;
    this.#layoutClaims.add(spec);
    const { isTooYoung, isMissing, error } = spec.outcome ?? {};
    if (isTooYoung || (isStored && (isMissing || error?.code === 'not_found'))) this.#kept.add(spec.identity as number);
  }

  /** For a path that may be taken. A file that is here already, or is older than the one that has it, needs none. */
  #claimLaidOut(wanted: Wanted): string | undefined {
    const { name, identity, file } = wanted;
    if (this.isFree(name)) return this.#claim(name, identity);
    const holder = this.holderOf(foldersOf(name).find((folder) => this.#isFile(folder)) ?? name);
    if (holder === identity || this.#kept.has(holder as number)) return undefined;
    throw this.#layoutClaims.clash(name, holder, { ...wanted, url: file.url });
  }

  #presetOutcome({ failure, skipReason, isTooYoung, missing }: ListedFile, path: string): Outcome | undefined {
    if (missing) return missing;
    if (isTooYoung) return { state: 'skipped', isTooYoung };
    if (failure) return { state: 'failed', error: failure };
    if (skipReason !== undefined) return { state: 'skipped', warnings: [skipReason] };
    if (this.#keyRoomBytes === Infinity || Buffer.byteLength(path) <= this.#keyRoomBytes) return undefined;
    const message = `The key would be longer than S3's ${MAX_KEY_BYTES} bytes. Choose a shorter prefix, or rename the file.`;
    return { state: 'failed', error: { code: 'limit_exceeded', message } };
  }

  /** The first to want a name has it. A later one is marked with a hash of its URL, which is the same on every run. */
  #claimNew(wanted: string, identity: number, url: string): string | undefined {
    const segments = wanted.split('/');
    const name = segments.pop() as string;
    let folder = '';
    for (const segment of segments) {
      let free = segment;
      for (let tries = 1; this.#isFile(folder + free) || this.reservations?.isTakenAsFolder(folder + free); tries++) {
        free = marked(segment, `folder${tries > 1 ? tries : ''}`);
      }
      folder += `${free}/`;
    }
    for (let tries = 0; ; tries++) {
      const path = folder + (tries === 0 ? name : marked(name, markFor(url) + (tries > 1 ? `-${tries}` : '')));
      const holder = this.holderOf(path);
      if (holder === identity) return undefined;
      if (holder === undefined && !this.reservations?.isTakenAsFile(path)) return this.#claim(path, identity);
    }
  }

  /** On a disk: the folders that a path needs, unless the file before it has just claimed the same. */
  #newFoldersOf(path: string): string[] {
    return this.#rules === 's3' || folderOf(path) === this.#lastFolder ? [] : foldersOf(path);
  }

  /** On a file system, one name cannot be both a file and a folder. */
  #isFile(folder: string): boolean {
    return this.#rules !== 's3' && (this.holderOf(folder) ?? FOLDER) !== FOLDER;
  }

  #claim(path: string, identity: number): string | undefined {
    if (this.#names.claim(folded(path, this.#rules), identity) !== undefined) return undefined;
    const holders = this.#newFoldersOf(path).map((folder) => this.#names.claim(folded(folder, this.#rules), FOLDER));
    if (holders.length > 0 && holders.every((holder) => (holder ?? FOLDER) === FOLDER))
      this.#lastFolder = folderOf(path);
    if (++this.#count <= MAX_JOB_FILES) return path;
    const message = `A job may have ${grouped(MAX_JOB_FILES)} files. Split the source, or use --include.`;
    throw new RangehaulError('limit_exceeded', message);
  }
}
