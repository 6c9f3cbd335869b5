import { parseChecksum } from '../checksum/checksum.js';
import { NameTable, numberFor } from '../destination/name-table.js';
import { folded, marked, type NameRules, rulesFor, safeName, safePath } from '../destination/names.js';
import { RangehaulError } from '../errors.js';
import { splitDestination } from '../job/destination.js';
import type { FileSpec, Outcome } from '../job/records.js';
import type { CheckedRequest } from '../job/request.js';
import { shortHash } from '../job/rows.js';
import { urlName } from '../origin/announced.js';
import { sourceIdOf } from '../origin/url.js';
import type { ListedFile } from '../sources/source.js';
import { grouped } from '../text.js';

export const MAX_FILES = 10_000_000;
const MAX_KEY_BYTES = 1024;
const FOLDER = -1;

/** Turns listed files into a job's files: filtered, each once, under safe and distinct names. */
export class Catalog {
  /** Files that `include` or `exclude` kept out. */
  filteredCount = 0;
  readonly #matches: (path: string) => boolean;
  readonly #rules: NameRules;
  readonly #keyRoomBytes: number;
  readonly #names = new NameTable();
  #count = 0;

  private constructor(request: CheckedRequest, matches: (path: string) => boolean) {
    const { folder } = splitDestination(request);
    this.#matches = matches;
    this.#rules = rulesFor(folder);
    const prefixBytes = Buffer.byteLength(folder.replace(/^s3:\/\/[^/]*\//, ''));
    this.#keyRoomBytes = this.#rules === 's3' ? MAX_KEY_BYTES - prefixBytes : Infinity;
  }

  static async for(request: CheckedRequest): Promise<Catalog> {
    const [included, excluded] = await Promise.all([matcher(request.include), matcher(request.exclude)]);
    return new Catalog(request, (path) => (included?.(path) ?? true) && !excluded?.(path));
  }

  wants(rawPath: string): boolean {
    return this.#matches(safePath(rawPath, this.#rules));
  }

  /** Takes note of a file that an earlier invocation added. */
  restore({ path, identity }: FileSpec): void {
    if (path !== undefined && identity !== undefined) this.#claim(path, identity, '');
  }

  /** Gives nothing for a file that is filtered out, or is here already. */
  add(file: ListedFile): FileSpec | undefined {
    const { url, path: raw, size, checksum, headers, mirrors, pieces, member, place } = file;
    const wanted = raw === undefined ? safeName(urlName(url) ?? '', this.#rules) : safePath(raw, this.#rules);
    if (!this.#matches(wanted)) {
      this.filteredCount++;
      return undefined;
    }
    const canonical = checksum === undefined ? undefined : parseChecksum(checksum);
    // A signature is left out, so that a list that is signed anew gives the same names.
    const source = url.includes('?') ? sourceIdOf(url) : url;
    const identity = numberFor(`${source} ${wanted} ${(member ?? place)?.offset} ${canonical}`);
    const path = this.#claim(wanted, identity, source);
    if (path === undefined) return undefined;
    const outcome = this.#presetOutcome(file, path);
    const spec: FileSpec = {
      url,
      path,
      size,
      checksum: canonical,
      headers,
      mirrors,
      pieces,
      member,
      place,
      identity,
      outcome,
    };
    if (path !== wanted) spec.warning = `Another file has the name ${wanted}, so this one is ${path}.`;
    else if (raw !== undefined && path !== raw.replace(/(^|\/)(\.?\/)+/g, '$1')) {
      spec.warning = `The name ${JSON.stringify(raw.slice(0, 300))} is not safe here, so it is ${path}.`;
    }
    return spec;
  }

  #presetOutcome({ failure, skipReason }: ListedFile, path: string): Outcome | undefined {
    if (failure) return { state: 'failed', error: failure };
    if (skipReason !== undefined) return { state: 'skipped', warnings: [skipReason] };
    if (this.#keyRoomBytes === Infinity || Buffer.byteLength(path) <= this.#keyRoomBytes) return undefined;
    const message = `The key would be longer than S3's ${MAX_KEY_BYTES} bytes. Choose a shorter prefix, or rename the file.`;
    return { state: 'failed', error: { code: 'limit_exceeded', message } };
  }

  /** The first to want a name has it. A later one is marked with a hash of its source, which is the same on every run. */
  #claim(wanted: string, identity: number, source: string): string | undefined {
    const segments = wanted.split('/');
    const name = segments.pop() as string;
    const folder = this.#rules === 's3' ? wanted.slice(0, -name.length) : this.#claimFolders(segments);
    for (let tries = 0; ; tries++) {
      const path =
        folder + (tries === 0 ? name : marked(name, shortHash(source).slice(0, 8) + (tries > 1 ? `-${tries}` : '')));
      const holder = this.#names.claim(folded(path, this.#rules), identity);
      if (holder === identity) return undefined;
      if (holder !== undefined) continue;
      if (++this.#count <= MAX_FILES) return path;
      const message = `A job may have ${grouped(MAX_FILES)} files. Split the source, or use --include.`;
      throw new RangehaulError('limit_exceeded', message);
    }
  }

  /** On a file system, one name cannot be both a file and a folder. */
  #claimFolders(segments: readonly string[]): string {
    const isFile = (path: string): boolean =>
      (this.#names.claim(folded(path, this.#rules), FOLDER) ?? FOLDER) !== FOLDER;
    let folder = '';
    for (const segment of segments) {
      let name = segment;
      for (let tries = 1; isFile(folder + name); tries++) {
        name = marked(segment, `folder${tries > 1 ? tries : ''}`);
      }
      folder += `${name}/`;
    }
    return folder;
  }
}

/** As in .gitignore: a glob with no `/` inside matches at any depth, and one that matches a folder takes all in it. */
async function matcher(globs: readonly string[] | undefined): Promise<((path: string) => boolean) | undefined> {
  if (!globs?.length) return undefined;
  const { default: picomatch } = await import('picomatch');
  const patterns = globs.flatMap((glob) => {
    // Brackets and bars are common in names, and picomatch would read them as a regular expression's.
    const trimmed = glob.replace(/\/+$/, '').replace(/(?<!\\)[()|]/g, '\\$&');
    const pattern = trimmed.includes('/') ? trimmed.replace(/^\.?\//, '') : `**/${trimmed}`;
    return [pattern, `${pattern}/**`];
  });
  return picomatch(patterns, { dot: true, nonegate: true, noextglob: true, windows: false });
}
