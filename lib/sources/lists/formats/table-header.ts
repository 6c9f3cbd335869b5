// Which line of a table is its header, what its delimiter is, and which column has which role.

import { lineError, quoted } from '../../messages.js';
import {
  assertColumns,
  choiceOf,
  chosenRoles,
  indexOf,
  indexOfHole,
  isAddress,
  urlColumnOf,
} from '../column-choice.js';
import { columnsReadBy, templatesOf } from '../column-filler.js';
import { type ColumnRoles, rolesOf } from '../column-roles.js';
import { ANY_URL, columnFlag, headerAdvice, looksLikeFile, looseCells } from '../columns.js';
import { isBlankOrComment, splitLines } from '../lines.js';
import type { List } from '../list.js';
import { HEAD_LENGTH } from '../open.js';
import { NOTHING } from '../values.js';

const DELIMITERS = ['\t', ',', ';', '|'];
/** As a delimiter, it stands for any run of white space. */
export const SPACES = ' ';
/** Titles, notes and blank rows may come first. */
const MAX_HEADER_LINE = 200;
const SAMPLED_LINES = 1000;
const MAX_COLUMNS = 2000;
/** A path with a folder or an extension. */
const FILE_NAME = /^(?!\s*#).*(\/|\.\w+\s*$)/;

interface Heading {
  /** From 1; 0 for a table that has no header, whose names are then empty. */
  line: number;
  delimiter: string;
  names: string[];
}

export interface Header extends Heading {
  /** Its indexes go on past `names`, to the request's templates. */
  roles: ColumnRoles;
  /** The column with a row's URL or path or, if that has a template, the last column that this reads. */
  key: number;
}

/** A line of the list's start, cut by one delimiter. */
interface Cut extends Heading {
  isComment: boolean;
}

export function findHeader(list: List): Header | undefined {
  const { columns = {} } = list;
  const heading = list.columns ? chosenHeading(list) : (knownHeader(list) ?? headingAboveUrls(list));
  if (!heading) return undefined;
  const { line, delimiter, names } = heading;
  assertColumns({ names, line: line || 1 }, list);
  const all = [...names, ...templatesOf(columns)];
  const choice = choiceOf(columns, all);
  const rows = cutsOf(list, delimiter).flatMap((cut) => (cut.line > line && !cut.isComment ? [cut.names] : []));
  const url = urlColumnOf({ names, rows, line: line || 1 }, rolesOf(all, choice), list);
  const roles = chosenRoles(all, url === undefined ? choice : { ...choice, url });
  if (roles.url === undefined && roles.path === undefined) return undefined;
  if (roles.ownUrlName === '') roles.ownUrlName = `column ${(roles.url as number) + 1}`;
  const index = roles.url ?? (roles.path as number);
  const holes = index < names.length ? undefined : columnsReadBy(all[index] as string);
  const key = holes ? Math.max(...holes.map((name) => indexOfHole(String(name), names) ?? 0)) : index;
  return { line, delimiter, names, roles, key };
}

/** The line before the first URL that names the most columns. A title such as "Links" names only one. */
export function knownHeader(list: List): Heading | undefined {
  let best: (Heading & { roles: ColumnRoles }) | undefined;
  let isAmongNames = false;
  for (const [index, text] of splitLines(list.head).slice(0, MAX_HEADER_LINE).entries()) {
    const isComment = /^\s*#/.test(text);
    if (
      !isComment &&
      /(^|[,;|\t])[ "]{0,8}(https?|s?ftps?|s3):\/\//i.test(text) &&
      (best || /^[\s"]*(http|(s?ftps?|s3):)/i.test(text))
    )
      break;
    isAmongNames ||= list.baseUrl !== undefined && FILE_NAME.test(text);
    for (const delimiter of DELIMITERS) {
      const names = cellsOf(text, delimiter);
      // A list of names may have a file called `out` or `key`, and the lines above a header are not read.
      if (isAmongNames && names.length === 1) continue;
      const roles = rolesOf(names);
      const count = roles.used.length;
      const hasFiles = roles.url !== undefined || (roles.path !== undefined && (count > 1 || list.baseUrl));
      if (!hasFiles || (isComment && count < 2) || count <= (best?.roles.used.length ?? 0)) continue;
      best = { line: index + 1, delimiter, names, roles };
    }
  }
  return best;
}

/** A header of unknown names is the fullest line of words above the first row with a URL, and as wide as such rows. */
export function headingAboveUrls(list: List): Heading | undefined {
  const found = DELIMITERS.flatMap((delimiter) => {
    const cuts = cutsOf(list, delimiter);
    const rows = cuts.filter(({ isComment, names }) => !isComment && names.some(isAddress));
    const width = commonWidth(rows);
    const first = rows.find(({ names }) => names.length === width);
    const above = cuts.filter(({ line, names }) => {
      return line < Math.min(first?.line ?? 0, MAX_HEADER_LINE + 1) && names.length >= width && mayBeHeader(names);
    });
    const plain = above.filter(({ isComment }) => !isComment);
    // Above a list of URLs, only a lone word could be a header rather than a name or some prose.
    if (width === 1) return list.baseUrl || plain.length !== 1 || plain[0]?.names.length !== 1 ? [] : plain;
    return fullest(plain.length > 0 ? plain : above.reverse()) ?? [];
  });
  return fullest(found);
}

/** The line that has the most of the chosen names. Numbers alone leave open whether there is a header. */
function chosenHeading(list: List): Heading | undefined {
  const columns = Object.values(list.columns ?? {}).flatMap(columnsReadBy);
  const numbers = columns.filter((column) => /^\d+$/.test(String(column))).map(Number);
  const wanted = columns.filter((column) => !/^\d*$/.test(String(column)));
  const tables = DELIMITERS.map((delimiter) => cutsOf(list, delimiter));
  const countIn = ({ names }: Cut): number => wanted.filter((name) => indexOf(name, names) !== undefined).length;
  const starts = tables.flatMap((cuts) => cuts.filter(({ line }) => line <= MAX_HEADER_LINE));
  const most = Math.max(0, ...starts.map(countIn));
  if (most > 0) return fullest(starts.filter((cut) => countIn(cut) === most));
  const delimited = widestTable(tables);
  const spaced = wanted.length === 0 ? rowsSplitBySpaces(list, numbers, delimited) : undefined;
  const heading = spaced ? undefined : (knownHeader(list) ?? headingAboveUrls(list));
  if (heading) return heading;

  const [first, ...others] = spaced ?? delimited;
  if (!first) return undefined;
  // Words above numbers, digests or files' names are a header.
  const isOverValues = (index: number): boolean =>
    others.length > 0 && others.every(({ names }) => !isLabel(names[index] ?? ''));
  const isHeader = first.names.every(isLabel) && (wanted.length > 0 || first.names.some((_, at) => isOverValues(at)));
  if (isHeader && wanted.length === 0)
    list.warn(`Line ${first.line} looks like a header, so it is not read as a file.`, { once: first.names.join() });
  if (isHeader) return first;
  if (wanted.length === 0) return { ...first, line: 0, names: first.names.map(() => '') };
  throw lineError(list, first.line, 'This table has no header, so choose its columns by number: --column url=1.');
}

/** Only where no delimiter gives columns, or none gives as many as are chosen by number. */
function rowsSplitBySpaces(list: List, numbers: readonly number[], delimited: readonly Cut[]): Cut[] | undefined {
  const needed = Math.max(2, ...numbers);
  if (numbers.length === 0 || (delimited[0]?.names.length ?? 0) >= needed) return undefined;
  const rows = widestTable([cutsOf(list, SPACES)]);
  return (rows[0]?.names.length ?? 0) > (delimited[0]?.names.length ?? 0) ? rows : undefined;
}

/** From its first row on, by the delimiter that cuts the most rows into the same number of cells. */
function widestTable(tables: Cut[][]): Cut[] {
  const scored = tables.map((all) => {
    const cuts = all.filter(({ isComment }) => !isComment);
    const width = commonWidth(cuts);
    const rows = cuts.filter(({ names }) => names.length === width);
    return { rows, score: width > 1 ? rows.length : 0 };
  });
  return scored.reduce((best, each) => (each.score > best.score ? each : best)).rows;
}

function commonWidth(cuts: readonly Cut[]): number {
  const counts = new Map<number, number>();
  for (const { names } of cuts) counts.set(names.length, (counts.get(names.length) ?? 0) + 1);
  return [...counts].sort(([one, ones], [other, others]) => others - ones || other - one)[0]?.[0] ?? 0;
}

function fullest<T extends Heading>(headings: readonly T[]): T | undefined {
  const filled = ({ names }: Heading): number => names.filter((name) => !NOTHING.test(name)).length;
  return headings.reduce<T | undefined>(
    (best, each) => (best && filled(best) >= filled(each) ? best : each),
    undefined,
  );
}

/** A few columns may be named for a year or a sample. */
function mayBeHeader(cells: readonly string[]): boolean {
  return !cells.some(isAddress) && 3 * cells.filter(isLabel).length >= 2 * cells.length;
}

/** It could name a column, being no number, digest, address or file's name. */
function isLabel(cell: string): boolean {
  return !/^[\d.,-]+$|^[\da-f-]{32,}$|:\/|\/.*\/|^\w*\d{3,}\w*$(?<!sha_?\d{3}\w*)/i.test(cell) && !isFileName(cell);
}

/** R and pandas write names such as `file.size`, so only a short ending counts. */
function isFileName(cell: string): boolean {
  return isAddress(cell) || /\.(?!(url|uri|md5|id|ftp)$)[a-z]\w{0,2}$/.test(cell);
}

/** The lines that are not blank. Every reading of a list takes the same sample, however its bytes arrive. */
function cutsOf({ head }: List, delimiter: string): Cut[] {
  const lines = splitLines(head.slice(0, HEAD_LENGTH)).slice(0, head.length > HEAD_LENGTH ? -1 : undefined);
  return lines.slice(0, SAMPLED_LINES).flatMap((text, index) => {
    const names = cellsOf(text, delimiter);
    return names.join('') === '' ? [] : { line: index + 1, delimiter, names, isComment: isBlankOrComment(text) };
  });
}

export function wordsIn(text: string): string[] {
  return (text.match(/"[^"]*"(?!\S)|\S+/g) ?? ['']).map((word) => word.replace(/^"(.*)"$/, '$1'));
}

function cellsOf(text: string, delimiter: string): string[] {
  if (delimiter === SPACES) return text.length > 16_384 ? [] : wordsIn(text);
  const outsideQuotes = text.includes('"') ? new RegExp(`[${delimiter}](?=(?:[^"]*"[^"]*")*[^"]*$)`) : delimiter;
  const cells = text.split(outsideQuotes, text.length > 16_384 ? 0 : MAX_COLUMNS);
  return cells.map((cell) => cell.trim().replace(/^"(.*)"$/, '$1'));
}

/** For rows that no header explains: which column to choose, or which header to add. */
export function tableAdvice(lines: readonly string[]): string | undefined {
  const rows = lines.slice(0, MAX_HEADER_LINE).map((line) => looseCells(line).cells);
  for (const isFile of [(cell: string) => ANY_URL.test(cell), looksLikeFile]) {
    const at = rows.findIndex((cells, index) => (cells.length > 1 || index > 0) && cells.some(isFile));
    const [cells, names] = [rows[at], rows[at - 1]];
    if (!cells) continue;
    const best = cells.findIndex((cell) => isFile(cell) && looksLikeFile(cell));
    const column = best >= 0 ? best : cells.findIndex(isFile);
    const [name, cell = ''] = [names?.[column], cells[column]];
    if (!name || names?.some(isFile) || (names?.length ?? 0) < Math.min(cells.length, 2)) {
      return cells.length > 1 ? headerAdvice(lines[at] as string) : undefined;
    }
    if (names?.length !== 1 && !looseCells(lines[at - 1] as string).delimiter) {
      return cells.length > 1 ? 'Put commas or tabs between the columns, and name the URL column "url".' : undefined;
    }
    const base = isAddress(cell) ? '' : ' and --base-url';
    return `If the column ${quoted(name)} has the files, give ${columnFlag(base ? 'path' : 'url', name, column)}${base}.`;
  }
  return undefined;
}
