// JSON entries as the rows of a table, so that their keys can be chosen and found as columns are.

import { hasCode } from '../../../errors.js';
import { dotted, isTemplate } from '../../../job/list-options.js';
import type { Columns } from '../../../job/request.js';
import { isObject, objectIn, valueAt } from '../../json.js';
import { assertColumns, choiceOf, indexOf, urlColumnOf } from '../column-choice.js';
import type { RowAccess } from '../column-filler.js';
import { rolesOf } from '../column-roles.js';
import type { List } from '../list.js';
import { HEAD_LENGTH } from '../open.js';
import { JsonSplitter, type JsonValue } from './json-values.js';

const SAMPLED_ENTRIES = 200;
const SLICE_LENGTH = 4096;
/** How deep a message looks for keys to name. */
const NAMED_DEPTH = 3;

export const jsonAccess: RowAccess<JsonValue> = {
  textIn(entry, name) {
    const value = columnIn(entry, name);
    if (value === null) return '';
    return value === undefined || typeof value === 'object' ? undefined : String(value).trim();
  },
  namesIn({ value, outer }) {
    const names = leafNames(value, '', NAMED_DEPTH);
    for (let each = outer; each; each = each.outer)
      names.push(...leafNames(each.value, each.name && `${each.name}.`, 1));
    return names;
  },
};

/** The entry's own key or else, from the nearest outwards, that of an enclosing entry: as `title` or `results.title`. */
function columnIn({ value, outer }: JsonValue, name: string): unknown {
  const keys = name.includes('[') ? dotted(name) : name;
  const own = memberOf(value as object, keys);
  if (own !== undefined) return own;
  for (let each = outer; each; each = each.outer) {
    const isNamed = keys.startsWith(`${each.name}.`);
    const found = valueAt(objectIn(each.value), isNamed ? keys.slice(each.name.length + 1) : keys);
    if (found !== undefined) return found;
  }
  return undefined;
}

/** Columns count from 1, and their names are compared as a table's are. */
function memberOf(entry: object, keys: string): unknown {
  if (Array.isArray(entry)) return /^\d+$/.test(keys) ? entry[Number(keys) - 1] : valueAt(entry, keys);
  const exact = valueAt(entry, keys);
  return exact === undefined ? Object.values(entry)[indexOf(keys, Object.keys(entry)) ?? -1] : exact;
}

function leafNames(value: unknown, prefix: string, depth: number): string[] {
  if (Array.isArray(value)) return prefix === '' && depth === NAMED_DEPTH ? value.map((_, at) => `${at + 1}`) : [];
  if (!isObject(value) || depth === 0) return [];
  return Object.entries(value).flatMap(([key, each]) =>
    typeof each === 'object' && each !== null ? leafNames(each, `${prefix}${key}.`, depth - 1) : prefix + key,
  );
}

/** Beside an entry's own keys, it gives the nested and enclosing ones that are chosen, such as `links.download`. */
export function membersOf(entry: JsonValue, columns: Columns): [names: string[], values: unknown[]] {
  const own = entry.value as object;
  const names = Array.isArray(own) ? own.map(() => '') : Object.keys(own);
  const values = Object.values(own);
  for (const column of Object.values(columns)) {
    if (typeof column !== 'string' || isTemplate(column) || indexOf(column, names) !== undefined) continue;
    const value = columnIn(entry, column);
    if (value === undefined) continue;
    names.push(column);
    values.push(value);
  }
  return [names, values];
}

/** The entries that decide for all. */
export function sampleOf(values: readonly JsonValue[]): JsonValue[] {
  return values
    .filter(({ value, isWrapper }) => !isWrapper && typeof value === 'object' && value)
    .slice(0, SAMPLED_ENTRIES);
}

/** The user's columns, and the key that holds URLs if no name shows it. */
export function columnsOf(list: List, sample: readonly JsonValue[]): Columns {
  const { columns = {} } = list;
  const [first] = sample;
  // A lone object may describe a dataset, and then its one link is not a file's.
  if (!first || (!list.columns && sample.length === 1 && first.within === '')) return columns;
  const entries = sample.map((entry) => membersOf(entry, columns));
  const isKeyed = isObject(first.value);
  const names = isKeyed ? [...new Set(entries.flatMap(([keys]) => keys))] : (entries[0]?.[0] ?? []);
  // The few entries of a last page may all lack a key that is optional.
  if (!list.isLaterPage) assertColumns({ names, line: first.line }, list);
  if (!isKeyed) return columns;
  const rows = entries.map(([keys, values]) => names.map((name) => values[keys.indexOf(name)]));
  const url = urlColumnOf({ names, rows, line: first.line }, rolesOf(names, choiceOf(columns, names)), list);
  return url === undefined ? columns : { ...columns, url: names[url] as string };
}

export function firstEntries(list: List): JsonValue[] {
  const splitter = new JsonSplitter(list);
  const head = list.head.slice(0, HEAD_LENGTH);
  const entries: JsonValue[] = [];
  try {
    for (let at = 0; at < head.length && entries.length < SAMPLED_ENTRIES; at += SLICE_LENGTH)
      entries.push(...sampleOf(splitter.write(head.slice(at, at + SLICE_LENGTH))));
  } catch (error) {
    // The reader comes to the same fault, in its turn.
    if (!hasCode(error, 'invalid_list', 'limit_exceeded')) throw error;
  }
  return entries;
}
