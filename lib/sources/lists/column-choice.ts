// Columns with names of the publisher's own: those that the user chooses, the one that holds URLs, and its companions.

import { algorithmNamed } from '../../checksum/checksum.js';
import { isTemplate } from '../../job/list-options.js';
import type { ColumnField, Columns } from '../../job/request.js';
import { lineError, quoted, quotedNames } from '../messages.js';
import { type Choice, type ColumnRoles, keyOf, NO_COLUMN, rolesOf } from './column-roles.js';
import { ANY_URL, columnFlag, isBareAddress, looksLikeFile } from './columns.js';
import type { List } from './list.js';
import { urlsIn } from './several-urls.js';
import { NOTHING } from './values.js';

/** Words that say what a column holds, and not which of a record's files it is about. */
const GENERIC =
  /^(files?|in|of|total|content|download|urls?|uri|link|location|address|path|ftp|https?|sum|hex|checksum|hash|digest|size|bytes)$/;

interface Sample {
  names: readonly string[];
  rows: readonly (readonly unknown[])[];
  /** Of the names. */
  line: number;
}

/** Nothing for a name that is not there. Numbers count from 1. */
export function indexOf(column: string | number, names: readonly string[]): number | undefined {
  if (column === '') return NO_COLUMN;
  if (typeof column === 'number') return column <= names.length ? column - 1 : undefined;
  const exact = names.indexOf(column);
  const index = exact >= 0 || keyOf(column) === '' ? exact : names.map(keyOf).indexOf(keyOf(column));
  return index < 0 ? undefined : index;
}

/** As `indexOf`, for a name in a template. There, digits are a column's number unless they are its name. */
export function indexOfHole(name: string, names: readonly string[]): number | undefined {
  return indexOf(name, names) ?? (/^[1-9]\d*$/.test(name) ? indexOf(Number(name), names) : undefined);
}

/** Leaves out a field whose column is not there. */
export function choiceOf(columns: Columns, names: readonly string[]): Choice {
  return Object.fromEntries(
    Object.entries(columns).map(([field, column]) => [field, indexOf(column, names) ?? NO_COLUMN]),
  );
}

export function assertColumns({ names, line }: Pick<Sample, 'names' | 'line'>, list: List): void {
  const [field, column] =
    Object.entries(list.columns ?? {}).find(([, each]) => !isTemplate(each) && indexOf(each, names) === undefined) ??
    [];
  if (column === undefined) return;
  const problem =
    typeof column === 'number'
      ? `There is no column ${column}, only ${names.length}.`
      : `There is no column ${quoted(column)}. It has ${quotedNames(names)}.`;
  throw lineError(list, line, `${problem} Correct --column ${field}.`);
}

export function isAddress(value: unknown): boolean {
  const first = Array.isArray(value) ? value[0] : value;
  if (typeof first !== 'string') return false;
  const [text = ''] = urlsIn(first.trim());
  return ANY_URL.test(text) || isBareAddress(text);
}

/** The one column that holds the files' URLs, where no name shows it. It refuses to choose between several. */
export function urlColumnOf({ names, rows, line }: Sample, roles: ColumnRoles, list: List): number | undefined {
  if (roles.url !== undefined || list.columns?.url !== undefined) return undefined;
  const cellsOf = (index: number): string[] => rows.map((row) => String(row[index] ?? '').trim());
  const holders = [...names.keys()].filter((index) => {
    const filled = rows.map((row) => row[index]).filter((cell) => !NOTHING.test(String(cell ?? '').trim()));
    return index !== roles.mirrors && 2 * filled.filter(isAddress).length > filled.length;
  });
  if (roles.path !== undefined) {
    // Such a table can be read by its paths alone, and its links may be to pages.
    const isOfFiles = (index: number): boolean =>
      /url|link|download|ftp/i.test(names[index] as string) || cellsOf(index).some(looksLikeFile);
    if (list.baseUrl || holders.includes(roles.path) || (list.url && !holders.some(isOfFiles))) return undefined;
  }
  const distinct = holders.filter((index, at) => {
    const cells = cellsOf(index).join('\n');
    return !holders.slice(0, at).some((earlier) => cellsOf(earlier).join('\n') === cells);
  });
  const downloads = distinct.filter((index) => /download/i.test(names[index] as string));
  const [only, ...rivals] = downloads.length === 1 ? downloads : distinct;
  if (rivals.length === 0) return only;
  const shown = distinct.slice(0, 10).map((index) => quoted(names[index] as string));
  const example = columnFlag('url', names[only as number] as string, only as number);
  throw lineError(list, line, `Several columns hold URLs: ${shown.join(', ')}. Choose one, as in ${example}.`);
}

/** With the checksum and size that go with a chosen URL: beside `fastq_ftp`, `fastq_md5` and not `sra_md5`. */
export function chosenRoles(names: readonly string[], choice: Choice): ColumnRoles {
  const plain = rolesOf(names, choice);
  if (plain.ownUrlName === undefined) return plain;
  const own = subjectOf(plain.ownUrlName);
  const others = [...names.keys()]
    .filter((index) => !Object.values(choice).includes(index))
    .map((index) => ({ index, field: fieldOf(names[index] as string), subject: subjectOf(names[index] as string) }));
  const companions = (isKind: (field: ColumnField) => boolean, isKnown: boolean): Choice => {
    if ((Object.keys(choice) as ColumnField[]).some(isKind)) return {};
    const all = others.filter(({ field }) => field && isKind(field));
    const about = (words: string[]): typeof all => all.filter(({ subject }) => subject.join() === words.join());
    // Beside `fastq_1` and `fastq_2`, `md5_2` has the word that sets one apart.
    const telling = own.filter((word) => !others.some(({ field, subject }) => !field && subject.includes(word)));
    // A lone checksum or count of bytes is the file's whatever it is called, unless another column shares its name.
    const lone = all.filter(({ index, field, subject }) => {
      const isShared = others.some((each) => !each.field && subject.some((word) => each.subject.includes(word)));
      const isTelling = field === 'size' ? /bytes/i.test(names[index] as string) : field !== 'checksum';
      return all.length === 1 && isTelling && !isShared;
    });
    const found = [
      ...[own, telling].filter(({ length }) => length).map(about),
      ...(isKnown ? [] : [about([]), lone]),
    ].find(({ length }) => length);
    return Object.fromEntries((found ?? []).map(({ field, index }) => [field, index]).reverse());
  };
  const isChecksum = (field: ColumnField): boolean => field === 'checksum' || algorithmNamed(field) !== undefined;
  return rolesOf(names, {
    ...choice,
    ...companions((field) => field === 'size', plain.size !== undefined),
    ...companions(isChecksum, plain.checksum !== undefined || plain.digests.length > 0),
  });
}

function wordsOf(name: string): string[] {
  const spaced = name.replace(/(?<=[a-z\d])(?=[A-Z])/g, ' ').toLowerCase();
  return (
    spaced
      .replace(/sha[-_ ](?=\d)/g, 'sha')
      .replace(/(?<=\d)sum/g, '')
      .match(/[\p{L}\d]+/gu) ?? []
  );
}

function subjectOf(name: string): string[] {
  return wordsOf(name).filter((word) => !GENERIC.test(word) && !algorithmNamed(word));
}

function fieldOf(name: string): ColumnField | undefined {
  const words = wordsOf(name);
  if (words.some((word) => /^(url|link|type|algorithm)$/.test(word))) return undefined;
  const algorithm = words.map(algorithmNamed).find(Boolean);
  if (algorithm) return algorithm as ColumnField;
  if (words.some((word) => /^(checksum|hash|digest)$/.test(word))) return 'checksum';
  return words.some((word) => word === 'bytes' || word === 'size') ? 'size' : undefined;
}
