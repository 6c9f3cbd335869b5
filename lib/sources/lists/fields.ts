// The columns of a table and the keys of a JSON entry, which have the same names and meanings.

import { algorithmNamed, strongest } from '../../checksum/checksum.js';
import { lineError, quoted } from '../messages.js';
import { OPTION_AFTER_URL } from './columns.js';
import type { Entry, List } from './list.js';
import { areOnDifferentHosts, haveOneName, urlsIn, valuesIn } from './several-urls.js';
import { readChecksum, readLooseSize } from './values.js';

/** Each role's names, in lower case and without punctuation. Where a list has several, the earlier group wins. */
const ROLES = {
  url: [
    // Beside one of these, a plain `url` is that of a page or of an API's record.
    ['downloadurl', 'downloadlink', 'browserdownloadurl'],
    ['url', 'urls'],
    ['fileurl', 'contenturl'],
    ['uri', 'link', 'href', 'sourceurl'],
  ],
  path: [['path'], ['filepath', 'relativepath', 'out', 'dest', 'destination'], ['filename', 'file'], ['name', 'key']],
  size: [['bytes', 'sizebytes', 'sizeinbytes', 'filesizebytes', 'contentlength'], ['size', 'filesize'], ['length']],
  checksum: [['checksum'], ['hash', 'digest', 'filehash']],
  algorithm: [['algorithm', 'checksumtype', 'checksumalgorithm', 'hashtype', 'hashalgorithm']],
  mirrors: [['mirrors', 'mirror']],
  headers: [['headers']],
};

type Role = keyof typeof ROLES;

const MIRRORS = 'Several URLs in one row are read as mirrors of one file.';
const NOTHING = /^(-|n\/?a|#n\/a|null|none|nan|\\n)?$/i;

/** Which of a row's values has which role. */
export interface Layout extends Partial<Record<Role, number>> {
  /** Values whose name is that of an algorithm. */
  digests: [index: number, algorithm: string][];
  used: number[];
  /** Two names that claim one role. */
  clash?: [string, string];
}

export function layoutOf(names: readonly string[]): Layout {
  const keys = names.map((name) =>
    name
      .normalize('NFKC')
      .toLowerCase()
      .replace(/[^\p{L}\d]/gu, ''),
  );
  const layout: Layout = { digests: [], used: [] };
  for (const [role, groups] of Object.entries(ROLES) as [Role, string[][]][]) {
    const group = groups.find((each) => keys.some((key) => each.includes(key))) ?? [];
    const [index, rival] = keys.flatMap((key, at) => (group.includes(key) ? [at] : []));
    if (index === undefined) continue;
    layout[role] = index;
    layout.used.push(index);
    if (rival !== undefined) layout.clash = [names[index] as string, names[rival] as string];
  }
  keys.forEach((key, index) => {
    const algorithm = algorithmNamed(key.replace(/^(file|checksum|hash)|(checksum|sum|hash|digest|hex)$/g, ''));
    if (!algorithm) return;
    layout.digests.push([index, algorithm]);
    layout.used.push(index);
  });
  return layout;
}

/** Refuses names that clash, and says which are not read, since one may be a misspelt checksum. */
export function reviewLayout(layout: Layout, names: readonly string[], list: List, line: number): void {
  if (layout.clash) {
    throw lineError(list, line, `${layout.clash.map(quoted).join(' and ')} mean the same. Remove or rename one.`);
  }
  const unused = names.filter((name, index) => name.trim() !== '' && !layout.used.includes(index));
  if (unused.length > 0) list.warn(`These fields are not used: ${unused.slice(0, 20).map(quoted).join(', ')}.`);
}

/** The files of a row: one, unless it has several URLs that are not mirrors of each other. */
export function entriesOf(layout: Layout, values: readonly unknown[], list: List, line: number): Entry[] {
  const cell = values[layout.url ?? -1];
  const urls = typeof cell === 'string' ? urlsIn(cell.trim()) : cell;
  if (!Array.isArray(urls)) return [entryOf(layout, values, list, line)];
  const rows = urls.map((url) => values.with(layout.url as number, url));
  if (urls.length <= 1) return [entryOf(layout, rows[0] ?? values.with(layout.url as number, ''), list, line)];

  /** Shares a value out among the URLs, and says how many different ones there were. */
  const share = (index: number | undefined, delimiters: RegExp): number => {
    const value = values[index ?? -1] ?? '';
    if (index === undefined || NOTHING.test(String(value).trim())) return 0;
    const parts = Array.isArray(value) ? value : valuesIn(String(value).trim(), urls.length, delimiters);
    if (parts.length !== urls.length) return 1;
    for (const [at, row] of rows.entries()) row[index] = parts[at];
    return new Set(parts).size > 1 || !haveOneName(urls.map(String)) ? parts.length : 1;
  };
  const checksumColumns = [layout.checksum, ...layout.digests.map(([index]) => index)];
  const checksums = Math.max(...checksumColumns.map((index) => share(index, /\s*[;,|]\s*|\s+/)));
  // In 1,234 the comma groups digits.
  const sizes = share(layout.size, /[;|\n]|, |(?<=\d{4}),|,(?!\d{3}\b)/);
  const paths = share(layout.path, /[;|\n]|(?<=\.\w{1,8}['"]?),/);
  const entries = rows.map((row) => entryOf(layout, row, list, line));
  const [first, ...others] = entries as [Entry, ...Entry[]];
  const all = entries.map(({ url }) => url as string);
  const isOneName = haveOneName(all);

  const isOneEach = Math.max(checksums, sizes, paths) > 1;
  if (!isOneEach && (checksums === 1 || (isOneName && areOnDifferentHosts(all)))) {
    if (checksums === 0 || !isOneName) list.warn(`${MIRRORS} If they are not, give each a row of its own.`);
    return [{ ...first, mirrors: [...others.map(({ url }) => url as string), ...(first.mirrors ?? [])] }];
  }
  if (checksums === 1 || first.mirrors?.length) {
    throw lineError(list, line, 'This row has several files, but one checksum or set of mirrors. Give each a row.');
  }
  if (sizes === 1) list.warn('A row with several files has one size, which is not checked.');
  if (paths === 1) list.warn('A row with several files has one path, which is taken as their folder.');
  return entries.map((entry) => ({
    ...entry,
    size: sizes === 1 ? undefined : entry.size,
    path: paths === 1 ? entry.path?.replace(/\/*$/, '/') : entry.path,
  }));
}

function entryOf(layout: Layout, values: readonly unknown[], list: List, line: number): Entry {
  const text = (index: number | undefined, role: string): string | undefined => {
    const value = index === undefined ? '' : (values[index] ?? '');
    if (typeof value === 'string' || typeof value === 'number') return String(value).trim() || undefined;
    throw lineError(list, line, `The ${role} must be a string.`);
  };
  const stated = (index: number | undefined, role: string): string | undefined => {
    const value = text(index, role);
    return value === undefined || NOTHING.test(value) ? undefined : value;
  };
  const checksumAt = (index: number | undefined, algorithm: string | undefined): ReturnType<typeof readChecksum> => {
    const value = stated(index, 'checksum');
    return value === undefined ? undefined : readChecksum(value, algorithm, list, line);
  };

  const entry: Entry = { line, url: stated(layout.url, 'url'), path: text(layout.path, 'path') };
  if (layout.url !== undefined && !entry.url)
    throw lineError(list, line, 'This entry has no URL. Give one, or remove it.');
  if (entry.url && OPTION_AFTER_URL.test(entry.url)) {
    throw lineError(list, line, 'There are options after this URL. Remove them, or write its spaces as %20.');
  }
  const size = stated(layout.size, 'size');
  // The point in a JSON number never groups digits, so 1.234 is in some larger unit.
  const isFraction = typeof values[layout.size ?? -1] === 'number' && size?.includes('.');
  if (size !== undefined) entry.size = readLooseSize(isFraction ? `~${size}` : size, list, line);
  entry.checksum = checksumAt(layout.checksum, stated(layout.algorithm, 'algorithm'));
  for (const [index, algorithm] of layout.digests) {
    entry.checksum = strongest([entry.checksum as ReturnType<typeof readChecksum>, checksumAt(index, algorithm)]);
  }
  if (layout.mirrors !== undefined) entry.mirrors = mirrorsIn(values[layout.mirrors], list, line);
  // The entry's checker sees to their shape.
  if (layout.headers !== undefined) entry.headers = (values[layout.headers] || undefined) as Entry['headers'];
  return entry;
}

function mirrorsIn(value: unknown, list: List, line: number): string[] {
  const mirrors = typeof value === 'string' ? value.split(/[\s|]+/).flatMap(urlsIn) : (value ?? []);
  if (Array.isArray(mirrors) && mirrors.every((mirror) => typeof mirror === 'string')) {
    return mirrors.map((mirror) => mirror.trim()).filter((mirror) => !NOTHING.test(mirror));
  }
  throw lineError(list, line, 'The mirrors must be a list of URLs.');
}
