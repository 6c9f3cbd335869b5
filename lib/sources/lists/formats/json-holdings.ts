// Finds the files that a JSON value holds deeper down, to tell a file's entry from the description of a dataset.

import { isHttpUrl } from '../../../origin/url.js';
import { printable } from '../../../text.js';
import { isObject } from '../../json.js';
import { rolesOf } from '../column-roles.js';
import { looksLikeFile } from '../columns.js';

/** Keys whose links are about a file, and are not more files. */
const ABOUT =
  /^[@$]|^(licen[cs]es?|authors?|creators?|contributors?|publisher|owner|uploader|sources|stac_extensions)$/i;
const MAX_DEPTH = 6;
/** The first items of an array stand for it. */
const SAMPLED_ITEMS = 20;

export interface Holding {
  /** The key of the outer object that it is under. */
  key: string;
  /** The `items` path of its entries, from the outer object. */
  path: string;
  /** It is in an array, or in an object of like objects. */
  isMany: boolean;
  /** It has an extension, a size or a checksum, so it is no mere link. */
  isFile: boolean;
}

/** The likeliest to be the dataset's files comes first. */
export function holdingsOf(members: readonly [key: string, value: unknown][]): Holding[] {
  const found = members.flatMap(([key, value]) => (ABOUT.test(key) ? [] : search(value, key, step(key), 0)));
  const counts = new Map<string, number>();
  for (const { path } of found) counts.set(path, (counts.get(path) ?? 0) + 1);
  const rank = ({ isFile, isMany, path }: Holding): number =>
    Number(isFile) * 1e6 + Number(isMany) * 1e3 + (counts.get(path) as number);
  return found.filter(({ isFile, isMany }) => isFile || isMany).sort((a, b) => rank(b) - rank(a));
}

function search(value: unknown, key: string, path: string, depth: number): Holding[] {
  if (typeof value !== 'object' || value === null || depth > MAX_DEPTH) return [];
  const holding = (at: string, isFile: boolean): Holding => ({ key, path: at, isFile, isMany: at.includes('[]') });
  if (Array.isArray(value)) {
    return value.slice(0, SAMPLED_ITEMS).flatMap((item) => {
      const isLocation = typeof item === 'string' && (isHttpUrl(item) || /^[\w./-]+\/[\w-]+\.[a-z]\w+$/i.test(item));
      return isLocation ? [holding(`${path}[]`, looksLikeFile(item))] : search(item, key, `${path}[]`, depth + 1);
    });
  }
  // A link that says how it is related leads to another record, unless it says that it is the data.
  if ('rel' in value && !/enclosure|data#?$|download/i.test(String(value.rel))) return [];
  const members = Object.entries(value).filter(([name]) => !ABOUT.test(name));
  const isMap = members.length > 0 && members.every(([, member]) => isObject(member));
  const deeper = members
    .slice(0, 10 * SAMPLED_ITEMS)
    .flatMap(([name, member]) => search(member, key, isMap ? `${path}[]` : path + step(name), depth + 1));
  if (!members.some(([, member]) => typeof member === 'string' && /[./]/.test(member))) return deeper;
  const roles = rolesOf(members.map(([name]) => name));
  const isMeasured = roles.size !== undefined || roles.checksum !== undefined || roles.digests.length > 0;
  const [name, location] = members[roles.url ?? roles.path ?? -1] ?? [];
  if (name && typeof location === 'string' && (roles.url !== undefined || looksLikeFile(location))) {
    return [holding(path, isMeasured || looksLikeFile(location)), ...deeper];
  }
  const links = members.filter(([, member]) => typeof member === 'string' && isHttpUrl(member));
  return [...links.map(([each, link]) => holding(path + step(each), looksLikeFile(link as string))), ...deeper];
}

function step(key: string): string {
  return `.${printable(key.replace(/\?.*/s, '').slice(0, 60))}`;
}
