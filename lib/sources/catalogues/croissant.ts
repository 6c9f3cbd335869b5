// Croissant, and the schema.org datasets that it extends.
import { type Checksum, strongest, toChecksum } from '../../checksum/checksum.js';
import { RangehaulError } from '../../errors.js';
import { isObject } from '../lists/formats/json-holdings.js';
import { quoted } from '../messages.js';
import { isFileName } from '../providers/file-names.js';
import { huggingFace } from '../providers/hugging-face.js';
import type { ListedFile, Page } from '../source.js';
import { allOf, type Catalogue, isWholeUrl, type Json, rootBase, textOf } from './document.js';
import { asSegment, listedFile, notUnderstood, pagesOf, pathIn, withDistinctPaths } from './files.js';

/** A FileObject, a FileSet or a DataDownload. */
interface Resource {
  id: string;
  name: string | undefined;
  contentUrl: string | undefined;
  containedIn: string[];
  includes: string[];
  excludes: string[];
  isRepository: boolean;
  json: Json;
}

/** The folder that is being listed, that listing's own cursor, and how many of its files have been taken. */
export interface CroissantCursor {
  folder: string;
  at: unknown;
  taken: number;
}

export async function* listCroissant(
  catalogue: Catalogue,
  resumed?: CroissantCursor,
): AsyncGenerator<Page<CroissantCursor>> {
  const resources = resourcesOf(catalogue);
  const outer = resources.filter(({ containedIn }) => containedIn.length === 0);
  const base = await rootBase(
    catalogue,
    undefined,
    outer.flatMap(({ contentUrl }) => contentUrl ?? []),
  );
  const located = outer.flatMap(({ contentUrl, ...rest }) =>
    contentUrl ? { ...rest, contentUrl, url: base.resolve(contentUrl), path: pathOf(contentUrl, rest) } : [],
  );
  const isFolder = ({ isRepository, url }: (typeof located)[number]): boolean => isRepository || /^[^?]*\/$/.test(url);
  const isListable = ({ isRepository, url }: (typeof located)[number]): boolean =>
    !isRepository || huggingFace.matches(url, catalogue.env);
  const folders = located.filter((each) => isFolder(each) && isListable(each));

  if (!resumed) {
    const files = withDistinctPaths(located.filter((each) => !isFolder(each)));
    const repositories = located.filter((each) => !isListable(each));
    yield* pagesOf([
      ...files.map(({ url, path, json }) => listedFile({ url, path, checksum: checksumOf(json, catalogue) })),
      ...repositories.map(({ id, url }) =>
        notUnderstood(asSegment(id), `${quoted(url)} is a git repository. Clone it with git.`),
      ),
      ...unplaced(resources),
    ]);
    const archive = files.find(({ id }) => resources.some(({ containedIn }) => containedIn.includes(id)));
    if (archive)
      catalogue.warn(`Archives such as ${quoted(archive.path)} are copied whole. For the files in them, use extract.`);
  }
  const start = resumed ? folders.findIndex(({ id }) => id === resumed.folder) : 0;
  if (start < 0)
    throw new RangehaulError(
      'source_changed',
      `${catalogue.root.name} has changed since this job began to read it. Start a new sync.`,
    );
  for (const { id, url } of folders.slice(start)) {
    const isTaken = await selectionOf(resources.filter(({ containedIn }) => containedIn.includes(id)));
    const prefix = folders.length > 1 ? `${asSegment(id)}/` : '';
    let { at, taken = 0 } = resumed?.folder === id ? resumed : ({} as Partial<CroissantCursor>);
    for await (const page of catalogue.listFolder(url, at)) {
      // A folder that could not be listed may hold anything.
      const files = page.files.filter(({ path = '' }) => path.endsWith('/') || isTaken(path));
      taken += files.length;
      const cursor = page.cursor === undefined ? undefined : { folder: id, at: page.cursor, taken };
      yield { files: files.map((file) => ({ ...file, path: file.path && prefix + file.path })), cursor };
    }
    if (taken === 0)
      yield { files: [notUnderstood(asSegment(id), `${quoted(url)} has none of the files that the catalogue names.`)] };
  }
}

function resourcesOf({ root }: Catalogue): Resource[] {
  const distribution = allOf(unprefixed(root.value).distribution);
  if (distribution.length === 0)
    throw new RangehaulError(
      'invalid_list',
      `${root.name} describes a dataset, and lists no files: it has no "distribution".`,
    );
  return distribution.map((each, index) => {
    const json = unprefixed(each);
    const texts = (key: string): string[] => allOf(json[key]).flatMap((value) => literalOf(value) ?? []);
    const [name] = texts('name');
    return {
      id: textOf(json['@id']) ?? name ?? `distribution-${index + 1}`,
      name,
      contentUrl: texts('contentUrl')[0],
      containedIn: texts('containedIn'),
      includes: texts('includes'),
      excludes: texts('excludes'),
      isRepository: texts('encodingFormat').some((format) => format.startsWith('git+')),
      json,
    };
  });
}

/** JSON-LD may write `contentUrl` as `sc:contentUrl`, or with its whole IRI. */
function unprefixed(value: unknown): Json {
  return Object.fromEntries(
    Object.entries(isObject(value) ? value : {}).map(([key, each]) => [key.replace(/^.*[:/]/s, ''), each]),
  );
}

function literalOf(value: unknown): string | undefined {
  return textOf(isObject(value) ? (value['@id'] ?? value['@value']) : value);
}

/** An address such as `/download/17` says less than the name that the catalogue gives. */
function pathOf(contentUrl: string, { id, name = id }: Pick<Resource, 'id' | 'name'>): string {
  const own = pathIn(contentUrl);
  const extension = (path: string): string => path.slice(path.lastIndexOf('.'));
  const isBetter = isFileName(name) && !isWholeUrl(name) && (!isFileName(own) || extension(own) === extension(name));
  return isWholeUrl(contentUrl) && isBetter ? name : own || asSegment(id);
}

/** Those that lie neither at an address nor, in the end, inside something that does. */
function unplaced(resources: readonly Resource[]): ListedFile[] {
  const placed = new Set(
    resources.flatMap(({ id, contentUrl, containedIn }) => (contentUrl && containedIn.length === 0 ? id : [])),
  );
  const isPlaced = ({ contentUrl, containedIn }: Resource): boolean =>
    containedIn.length === 0 ? contentUrl !== undefined : containedIn.every((id) => placed.has(id));
  for (let size = -1; size < placed.size; ) {
    size = placed.size;
    for (const resource of resources) if (isPlaced(resource)) placed.add(resource.id);
  }
  return resources
    .filter((resource) => !isPlaced(resource))
    .map(({ id, containedIn }) => {
      const container = containedIn.find((each) => !placed.has(each));
      const problem = container
        ? `It lies in ${quoted(container)}, which has no address.`
        : 'It has no contentUrl, and lies in nothing that has.';
      return notUnderstood(asSegment(id), problem);
    });
}

/** As in Croissant's own library, `*` also matches slashes. A folder that nothing chooses from is taken whole. */
async function selectionOf(members: readonly Resource[]): Promise<(path: string) => boolean> {
  const { default: picomatch } = await import('picomatch');
  const matcher = (globs: string[]): ((path: string) => boolean) =>
    picomatch(globs.map((glob) => glob.replace(/^\.?\//, '').replace(/[()|]/g, '\\$&')).filter(Boolean), {
      bash: true,
      dot: true,
      nonegate: true,
      noextglob: true,
      windows: false,
    });
  const tests = members.map(({ contentUrl, includes, excludes }) => {
    if (contentUrl) return (path: string) => path === contentUrl.replace(/^\.?\//, '');
    const [isIncluded, isExcluded] = [matcher(includes), matcher(excludes)];
    return (path: string) => (includes.length === 0 || isIncluded(path)) && !isExcluded(path);
  });
  return (path) => tests.length === 0 || tests.some((test) => test(path));
}

/** Publishers must fill `sha256`, so many put a link or a word there. `contentSize` is often wrong, and is not used. */
function checksumOf(json: Json, { warn }: Catalogue): Checksum | undefined {
  const stated = ['sha256', 'md5'].filter((name) => textOf(json[name]) !== undefined);
  const checksum = strongest(stated.map((name) => toChecksum(name, textOf(json[name]) as string)));
  if (!checksum && stated[0])
    warn(`Some "${stated[0]}" values are no such checksums, so those files are not checked by one.`);
  return checksum;
}
