// The columns of a table and the keys of a JSON entry, which have the same names and meanings.

import { algorithmNamed, strongest } from '../../checksum/checksum.js';
import { lineError, quoted } from '../messages.js';
import type { Entry, List } from './list.js';
import { readChecksum, readSize } from './values.js';

/** Each role's names, in lower case and without punctuation. Where a list has several, the earlier group wins. */
const ROLES = {
  url: [
    ['url', 'urls'],
    ['downloadurl', 'downloadlink', 'fileurl', 'contenturl'],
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

export function entryOf(layout: Layout, values: readonly unknown[], list: List, line: number): Entry {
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
  const size = stated(layout.size, 'size');
  if (typeof values[layout.size ?? -1] === 'number' && !/^\d+$/.test(size ?? '')) {
    throw lineError(list, line, `The size ${size} is not an exact number of bytes. Give one, or leave it out.`);
  }
  if (size !== undefined) entry.size = readSize(size, list, line);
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
  const mirrors = typeof value === 'string' ? value.split(/[\s|]+/) : (value ?? []);
  if (Array.isArray(mirrors) && mirrors.every((mirror) => typeof mirror === 'string')) {
    return mirrors.map((mirror) => mirror.trim()).filter((mirror) => !NOTHING.test(mirror));
  }
  throw lineError(list, line, 'The mirrors must be a list of URLs.');
}
