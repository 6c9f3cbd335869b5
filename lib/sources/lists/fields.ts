// From the values of a table's row, or of a JSON entry, to its files.

import { strongest } from '../../checksum/checksum.js';
import { lineError, quoted } from '../messages.js';
import type { ColumnRoles } from './column-roles.js';
import { looksLikeFile, OPTION_AFTER_URL } from './columns.js';
import type { Entry, List } from './list.js';
import { areOnDifferentHosts, haveOneName, haveOwnNames, urlsIn, valuesIn } from './several-urls.js';
import { NOTHING, readChecksum, readLooseSize } from './values.js';

const MIRRORS = 'Several URLs in one row are read as mirrors of one file.';

/** The files of a row: one, unless it has several URLs that are not mirrors of each other. */
export function entriesOf(roles: ColumnRoles, values: readonly unknown[], list: List, line: number): Entry[] {
  const cell = values[roles.url ?? -1];
  if (roles.ownUrlName !== undefined && NOTHING.test(String(cell ?? '').trim())) {
    roles.firstEmptyLine ??= line;
    const rows = `Rows with nothing under ${quoted(roles.ownUrlName)}, such as line ${roles.firstEmptyLine},`;
    list.warn(`${rows} are skipped.`);
    return [];
  }
  const urls = typeof cell === 'string' ? urlsIn(cell.trim()) : cell;
  if (!Array.isArray(urls)) return [entryOf(roles, values, list, line)];
  const rows = urls.map((url) => values.with(roles.url as number, url));
  if (urls.length <= 1) return [entryOf(roles, rows[0] ?? values.with(roles.url as number, ''), list, line)];

  /** Shares a value out among the URLs, and says how many different ones there were. */
  const share = (index: number | undefined, delimiters: RegExp): number => {
    const value = values[index ?? -1] ?? '';
    if (index === undefined || NOTHING.test(String(value).trim())) return 0;
    const parts = Array.isArray(value) ? value : valuesIn(String(value).trim(), urls.length, delimiters);
    if (parts.length !== urls.length) return 1;
    for (const [at, row] of rows.entries()) row[index] = parts[at];
    return new Set(parts).size > 1 || !haveOneName(urls.map(String)) ? parts.length : 1;
  };
  const checksumColumns = [roles.checksum, ...roles.digests.map(([index]) => index)];
  const checksums = Math.max(...checksumColumns.map((index) => share(index, /\s*[;,|]\s*|\s+/)));
  // In 1,234 the comma groups digits.
  const sizes = share(roles.size, /[;|\n]|, |(?<=\d{4}),|,(?!\d{3}\b)/);
  const paths = share(roles.path, /[;|\n]|(?<=\.\w{1,8}['"]?),/);
  const entries = rows.map((row) => entryOf(roles, row, list, line));
  const [first, ...others] = entries as [Entry, ...Entry[]];
  const all = entries.map(({ url }) => url as string);
  const isOneName = haveOneName(all);

  const isOneEach = Math.max(checksums, sizes, paths) > 1;
  if (!isOneEach && ((checksums === 1 && !haveOwnNames(all)) || (isOneName && areOnDifferentHosts(all)))) {
    if (checksums === 0 || !isOneName) list.warn(`${MIRRORS} If they are not, give each a row of its own.`);
    return [{ ...first, mirrors: [...others.map(({ url }) => url as string), ...(first.mirrors ?? [])] }];
  }
  if (checksums === 1 || first.mirrors?.length) {
    const remedy = 'Give each a row. If they are one file, put all but the first in a column called mirrors.';
    throw lineError(list, line, `This row has several files, but one checksum or set of mirrors. ${remedy}`);
  }
  if (sizes === 1) list.warn('A row with several files has one size, which is not checked.', { once: true });
  if (paths === 1) list.warn('A row with several files has one path, which is taken as their folder.', { once: true });
  return entries.map((entry) => ({
    ...entry,
    size: sizes === 1 ? undefined : entry.size,
    path: paths === 1 ? entry.path?.replace(/\/*$/, '/') : entry.path,
  }));
}

function entryOf(roles: ColumnRoles, values: readonly unknown[], list: List, line: number): Entry {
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

  const entry: Entry = { line, url: stated(roles.url, 'url'), path: text(roles.path, 'path') };
  if (roles.url !== undefined && !entry.url)
    throw lineError(list, line, 'This entry has no URL. Give one, or remove it.');
  if (entry.url && OPTION_AFTER_URL.test(entry.url)) {
    throw lineError(list, line, 'There are options after this URL. Remove them, or write its spaces as %20.');
  }
  if (roles.ownUrlName !== undefined) entry.mayBeId = true;
  // Such a table was not made for this, so its "name" may be a sample's, or that of another column's file.
  if (roles.ownUrlName !== undefined && list.columns?.path === undefined && isRenamedOddly(entry))
    list.warn('Some paths do not end as their URLs do. Give --column path= to name the files by their URLs.');
  const size = stated(roles.size, 'size');
  // The point in a JSON number never groups digits, so 1.234 is in some larger unit.
  const isFraction = typeof values[roles.size ?? -1] === 'number' && size?.includes('.');
  if (size !== undefined) entry.size = readLooseSize(isFraction ? `~${size}` : size, list, line);
  entry.checksum = checksumAt(roles.checksum, stated(roles.algorithm, 'algorithm'));
  for (const [index, algorithm] of roles.digests) {
    entry.checksum = strongest([entry.checksum as ReturnType<typeof readChecksum>, checksumAt(index, algorithm)]);
  }
  if (roles.mirrors !== undefined) entry.mirrors = mirrorsIn(values[roles.mirrors], list, line);
  // The entry's checker sees to their shape.
  if (roles.headers !== undefined) entry.headers = (values[roles.headers] || undefined) as Entry['headers'];
  return entry;
}

function isRenamedOddly({ url = '', path }: Entry): boolean {
  if (!path || /[/\\]$|:\/\//.test(path) || !looksLikeFile(url)) return false;
  const [address = ''] = url.split(/[?#]/, 1);
  return !path.toLowerCase().endsWith(address.slice(address.lastIndexOf('.')).toLowerCase());
}

function mirrorsIn(value: unknown, list: List, line: number): string[] {
  const mirrors = typeof value === 'string' ? value.split(/[\s|]+/).flatMap(urlsIn) : (value ?? []);
  if (Array.isArray(mirrors) && mirrors.every((mirror) => typeof mirror === 'string')) {
    return mirrors.map((mirror) => mirror.trim()).filter((mirror) => !NOTHING.test(mirror));
  }
  throw lineError(list, line, 'The mirrors must be a list of URLs.');
}
