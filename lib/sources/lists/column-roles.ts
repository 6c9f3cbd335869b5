// The columns of a table and the keys of a JSON entry, which have the same names and meanings.
import { algorithmNamed } from '../../checksum/checksum.js';
import type { ColumnField } from '../../job/request.js';
import { lineError, quoted } from '../messages.js';
import { columnFlag } from './columns.js';
import type { List } from './list.js';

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

/** `ls --json` prints these to explain a path, and its output is a list. */
const SHOWN_BY_LS = ['sourcePath', 'holes'];

type Role = keyof typeof ROLES;

/** Which of a row's values has which role. */
export interface ColumnRoles extends Partial<Record<Role, number>> {
  /** Values whose name is that of an algorithm. */
  digests: [index: number, algorithm: string][];
  used: number[];
  /** Two names that claim one role. */
  clash?: [role: string, one: string, other: string];
  /** The URLs' column has this name of the publisher's own. Such a table lists records, and not each has a file. */
  ownUrlName?: string;
  firstEmptyLine?: number;
}

/** Columns whose role does not come from their name. `NO_COLUMN` leaves a field out. */
export type Choice = Partial<Record<ColumnField, number>>;
export const NO_COLUMN = -1;

export function keyOf(name: string): string {
  return name
    .normalize('NFKC')
    .toLowerCase()
    .replace(/[^\p{L}\d]/gu, '');
}

export function rolesOf(names: readonly string[], choice: Choice = {}): ColumnRoles {
  const roles: ColumnRoles = { digests: [], used: [] };
  for (const [field, index] of Object.entries(choice)) {
    if (index === NO_COLUMN) continue;
    // Only its name could show that a short checksum is a CRC.
    const algorithm = field === 'checksum' ? algorithmIn(keyOf(names[index] ?? '')) : algorithmNamed(field);
    if (algorithm) roles.digests.push([index, algorithm]);
    else roles[field as Role] = index;
    roles.used.push(index);
  }
  const hasChecksum = choice.checksum !== undefined || roles.digests.length > 0;
  const keys = names.map((name, index) => (roles.used.includes(index) ? '' : keyOf(name)));
  for (const [role, groups] of Object.entries(ROLES) as [Role, string[][]][]) {
    if (role in choice || (role === 'checksum' && hasChecksum)) continue;
    const group = groups.find((each) => keys.some((key) => each.includes(key))) ?? [];
    const [index, rival] = keys.flatMap((key, at) => (group.includes(key) ? [at] : []));
    if (index === undefined) continue;
    roles[role] = index;
    roles.used.push(index);
    if (rival !== undefined) roles.clash = [role, names[index] as string, names[rival] as string];
  }
  keys.forEach((key, index) => {
    const algorithm = hasChecksum ? undefined : algorithmIn(key);
    if (!algorithm || algorithm in choice) return;
    roles.digests.push([index, algorithm]);
    roles.used.push(index);
  });
  if (choice.url !== undefined && roles.url !== undefined) roles.ownUrlName = names[roles.url] ?? '';
  return roles;
}

function algorithmIn(key: string): string | undefined {
  return algorithmNamed(key.replace(/^(file|checksum|hash)|(checksum|sum|hash|digest|hex)$/g, ''));
}

/**
 * Refuses names that clash, and says which are not read, since one may be a misspelt checksum.
 * @param alsoRead The names or numbers that templates read. `a.b` counts for `a`.
 */
export function reviewRoles(
  roles: ColumnRoles,
  names: readonly string[],
  alsoRead: readonly string[],
  list: List,
  line: number,
): void {
  if (roles.clash) {
    const [role, ...rivals] = roles.clash;
    const remedy = /^(algorithm|headers)$/.test(role) ? 'Remove or rename one.' : `Choose with --column ${role}=NAME.`;
    throw lineError(list, line, `${rivals.map(quoted).join(' and ')} mean the same. ${remedy}`);
  }
  const read = new Set(
    [...alsoRead, ...SHOWN_BY_LS].flatMap((name) => [name, name.split(/[.[]/, 1)[0] as string].map(keyOf)),
  );
  const isRead = (name: string, index: number): boolean =>
    roles.used.includes(index) || read.has(keyOf(name)) || read.has(String(index + 1));
  const unused = names.filter((name, index) => name.trim() !== '' && !isRead(name, index));
  if (unused.length === 0) return;
  const isUnchecked = roles.checksum === undefined && roles.digests.length === 0 && list.columns?.checksum !== '';
  const sum = isUnchecked ? unused.find((name) => /md5|sha-?(1|256|512)|checksum/i.test(name)) : undefined;
  // An API's entries have many fields, and whoever says where they are has seen them.
  if (list.items !== undefined && !sum) return;
  const advice = sum
    ? ` If one has the files' checksums, choose it, as in ${columnFlag('checksum', sum, names.indexOf(sum))}.`
    : '';
  list.warn(`These fields are not used: ${unused.slice(0, 20).map(quoted).join(', ')}.${advice}`, { once: true });
}
