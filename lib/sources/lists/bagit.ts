// A BagIt bag's fetch.txt, with checksums from the manifest beside it.
import { bagPath, sumsOf } from './checksum-lines.js';
import { isBlankOrComment, parseLines } from './lines.js';
import { type Entry, type List, type ListFormat, lineError, quoted } from './list.js';
import { type Access, fileNameOf, openSibling } from './open.js';
import { readSize } from './values.js';

const FETCH_LINE = /^(\S+)\s+(-|\d\S*)\s+(\S.*)$/s;
const FETCH_NAME = /^(.*)fetch\.txt$/i;
const MANIFEST_ALGORITHMS = ['sha512', 'sha256', 'sha1', 'md5'];
/** fetch.txt and the manifest come in any order, so one of them has to be held in memory. */
const MAX_BAG_FILES = 1_000_000;

export const bagit: ListFormat = {
  names: ['bagit'],

  recognises([first = ''], { fileName }) {
    const [, url = '', , path = ''] = FETCH_LINE.exec(first) ?? [];
    return url.includes('://') && (/^(\.?\/)?data\//.test(path) || FETCH_NAME.test(fileName));
  },

  async *read(list) {
    const wanted = new Map<string, Entry>();
    for await (const entries of parseLines(list, (text, line) => fetchEntry(text, list, line))) {
      for (const entry of entries) addEntry(wanted, entry, list);
    }
    const manifest = await openManifest(list);
    if (!manifest) {
      list.warn('There is no manifest beside it, so its files have no checksums.');
      return yield [...wanted.values()];
    }
    let others = 0;
    for await (const sums of sumsOf(manifest)) {
      yield sums.flatMap(({ name, checksum }) => {
        const entry = wanted.get(name);
        if (!wanted.delete(name)) others++;
        return entry ? [{ ...entry, checksum }] : [];
      });
    }
    const [missing] = wanted.values();
    if (missing) throw lineError(list, missing.line, `${quoted(missing.path ?? '')} is not in ${manifest.name}.`);
    if (others > 0) list.warn(`${others} more file(s) of ${manifest.name} are in the bag itself, and are not fetched.`);
  },
};

function fetchEntry(text: string, list: List, line: number): Entry | undefined {
  if (isBlankOrComment(text)) return undefined;
  const [, url, length, encoded] = FETCH_LINE.exec(text.trim()) ?? [];
  if (!length || !encoded) throw lineError(list, line, 'A fetch.txt line is URL LENGTH PATH, with - for no length.');
  const path = bagPath(encoded).replace(/^\.?\//, '');
  if (!path.startsWith('data/') || path.split(/[/\\]/).includes('..')) {
    throw lineError(list, line, `${quoted(path)} is outside the bag's data/ folder.`);
  }
  return { line, url, path, size: length === '-' ? undefined : readSize(length, list, line) };
}

function addEntry(wanted: Map<string, Entry>, entry: Entry, list: List): void {
  const earlier = wanted.get(entry.path as string);
  if (!earlier) wanted.set(entry.path as string, entry);
  else if ((earlier.mirrors?.length ?? 0) < 100) earlier.mirrors = [...(earlier.mirrors ?? []), entry.url as string];
  if (wanted.size <= MAX_BAG_FILES) return;
  const problem = `A fetch.txt may have ${MAX_BAG_FILES.toLocaleString('en')} files. Convert it to CSV.`;
  throw lineError(list, entry.line, problem, 'limit_exceeded');
}

async function openManifest(list: List): Promise<List | undefined> {
  const [, prefix = ''] = FETCH_NAME.exec(list.fileName) ?? [];
  for (const algorithm of MANIFEST_ALGORITHMS) {
    const manifest = await list.sibling(`${prefix}manifest-${algorithm}.txt`);
    if (manifest) return manifest;
  }
  return undefined;
}

/** If the location is a fetch.txt, the encoding that its bag declares. */
export async function bagEncoding(location: string, access: Access): Promise<string | undefined> {
  const [, prefix] = FETCH_NAME.exec(fileNameOf(location)) ?? [];
  const declaration = prefix === undefined ? undefined : await openSibling(location, `${prefix}bagit.txt`, access, {});
  await declaration?.close();
  const [, encoding] = /^Tag-File-Character-Encoding: *([\w.:-]+)/im.exec(declaration?.head ?? '') ?? [];
  return /^utf-?8$/i.test(encoding ?? '') ? undefined : encoding;
}
