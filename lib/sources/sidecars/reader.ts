// Reads checksum files, and finds in them the checksum of a file.
import { algorithmOf, type Checksum, strongest } from '../../checksum/checksum.js';
import { hasCode, RangehaulError } from '../../errors.js';
import { isHttpUrl } from '../../origin/url.js';
import { grouped, printable } from '../../text.js';
import { sumsOf } from '../lists/formats/checksum-lines.js';
import { openList } from '../lists/open.js';
import { sameOrigin } from '../providers/addresses.js';
import type { ListContext } from '../source.js';
import { folderOf, type Sidecar, strongestFirst } from './names.js';

const MAX_SUMS = 1_000_000;
const ABSOLUTE = /^(\/|~\/|[a-z]:\/)/i;

/** By path under the checksum file's folder. A lone digest has an empty one. */
type Sums = Map<string, Checksum[]>;

export class SidecarReader {
  readonly #context: ListContext;
  /** Those of folders, which serve many files. */
  readonly #read = new WeakMap<Sidecar, Promise<Sums>>();
  /** For a list that has no host of its own: the file whose host the request's headers are for. */
  readonly #homeUrl: string | undefined;

  constructor(context: ListContext, firstUrl: string | undefined) {
    const { source = '', baseUrl } = context.request;
    this.#context = context;
    this.#homeUrl = isHttpUrl(source) || baseUrl ? undefined : firstUrl;
  }

  /** Among those that are named after the file. Such a one may know it by the name that it was built under. */
  async ownChecksum(key: string, sidecars: readonly Sidecar[]): Promise<Checksum | undefined> {
    const name = key.slice(folderOf(key).length);
    for (const sidecar of strongestFirst(sidecars)) {
      const sums = await this.#sumsIn(sidecar);
      const found = sums.get(name) ?? (sums.size === 1 ? [...sums.values()][0] : undefined);
      if (found) return agreed(found, key, [sidecar]);
    }
    return undefined;
  }

  /** Among those of one folder above the file. */
  async folderChecksum(key: string, sidecars: readonly Sidecar[]): Promise<Checksum | undefined> {
    const found: Checksum[] = [];
    const naming: Sidecar[] = [];
    for (const sidecar of sidecars) {
      const reading = this.#read.get(sidecar) ?? this.#sumsIn(sidecar);
      this.#read.set(sidecar, reading);
      const checksums = (await reading).get(key.slice(folderOf(sidecar.key).length));
      if (checksums) naming.push(sidecar);
      found.push(...(checksums ?? []));
    }
    return agreed(found, key, naming);
  }

  /** One that is absent or holds no checksums gives none. Any other fault is thrown, since a check would be lost. */
  async #sumsIn({ url, key, headers: own }: Sidecar): Promise<Sums> {
    const { request, warn } = this.#context;
    const headers = { ...(sameOrigin(this.#homeUrl, url) && request.headers), ...own };
    const sums: Sums = new Map();
    try {
      const list = await openList(url, { ...this.#context, warn() {} }, { headers, encoding: request.encoding });
      try {
        for await (const batch of sumsOf({ ...list, fileName: key.slice(folderOf(key).length) }, () => {})) {
          for (const { name, checksum, isEscaped } of batch) {
            const path = relative(isEscaped ? name : name.replaceAll('\\', '/'));
            if (checksum) sums.set(path, [...(sums.get(path) ?? []), checksum]);
          }
          if (sums.size > MAX_SUMS) throw tooLong(key);
        }
      } finally {
        await list.close();
      }
      if (sums.size === 0) warn(`${printable(key)} holds no checksums that rangehaul can use.`);
    } catch (error) {
      if (!hasCode(error, 'not_found')) throw error;
    }
    return sums;
  }
}

/** A path on the publisher's own machine says only the name. */
function relative(name: string): string {
  const path = name
    .trim()
    .normalize()
    .replace(/^(\.\/)+/, '');
  return ABSOLUTE.test(path) ? path.slice(folderOf(path).length) : path;
}

function agreed(checksums: readonly Checksum[], key: string, sidecars: readonly Sidecar[]): Checksum | undefined {
  const best = strongest(checksums);
  if (!best || checksums.every((each) => each === best || algorithmOf(each) !== algorithmOf(best))) return best;
  const where = sidecars.map((sidecar) => sidecar.key).join(' and ');
  throw new RangehaulError(
    'invalid_list',
    printable(`There are different ${algorithmOf(best)} values for ${key} in ${where}.`),
  );
}

function tooLong(key: string): RangehaulError {
  const problem = `has more than ${grouped(MAX_SUMS)} checksums. Give it as the source itself.`;
  return new RangehaulError('limit_exceeded', `${printable(key)} ${problem}`);
}
