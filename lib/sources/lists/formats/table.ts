// CSV and TSV with a header.

import type { CsvError } from 'csv-parse';
import { MAX_LINE_LENGTH } from '../../limits.js';
import { lineError, quoted } from '../../messages.js';
import { ANY_URL, hasExtension, headerAdvice, looseCells, nameHasColumns, urlHasColumns } from '../columns.js';
import { entriesOf, type Layout, layoutOf, reviewLayout } from '../fields.js';
import { isBlankOrComment, linesOf, splitLines } from '../lines.js';
import type { Entry, List, ListFormat } from '../list.js';

const DELIMITERS = ['\t', ',', ';', '|'];
/** Titles, notes and blank rows may come first. */
const MAX_HEADER_LINE = 200;
/** A path with a folder or an extension. */
const FILE_NAME = /^(?!\s*#).*(\/|\.\w+\s*$)/;

interface Header {
  line: number;
  delimiter: string;
  names: string[];
  layout: Layout;
}

interface Row {
  line: number;
  cells: string[];
}

export const table: ListFormat = {
  names: ['csv', 'tsv'],
  recognises: (_, list) => findHeader(list) !== undefined,

  async *read(list) {
    const header = findHeader(list);
    if (!header) {
      const lines = splitLines(list.head).filter((line) => !isBlankOrComment(line));
      const remedy = tableAdvice(lines) ?? 'Add one, such as url,path,size.';
      throw lineError(list, 1, `The table has no header with a url column. ${remedy}`);
    }
    reviewPreamble(header, list);
    reviewLayout(header.layout, header.names, list, header.line);
    for await (const rows of rowsOf(list, header)) {
      yield rows.filter((row) => isData(row, header)).flatMap((row) => entriesIn(row, header, list));
    }
  },
};

/** For rows that no header explains: which column to rename, or which header to add. */
export function tableAdvice(lines: readonly string[]): string | undefined {
  const rows = lines.slice(0, MAX_HEADER_LINE).map((line) => looseCells(line).cells);
  for (const isFile of [(cell: string) => ANY_URL.test(cell), hasExtension]) {
    const at = rows.findIndex((cells, index) => (cells.length > 1 || index > 0) && cells.some(isFile));
    const [cells, names] = [rows[at], rows[at - 1]];
    if (!cells) continue;
    const column =
      Math.max(
        cells.findIndex((cell) => isFile(cell) && hasExtension(cell)),
        0,
      ) || cells.findIndex(isFile);
    const [name, cell = ''] = [names?.[column], cells[column]];
    if (!name || names?.some(isFile) || (names?.length ?? 0) < Math.min(cells.length, 2)) {
      return cells.length > 1 ? headerAdvice(lines[at] as string) : undefined;
    }
    if (names?.length !== 1 && !looseCells(lines[at - 1] as string).between) {
      return cells.length > 1 ? 'Put commas or tabs between the columns, and name that of the URLs url.' : undefined;
    }
    const [, host] = /^([\w-]+(?:\.[\w-]+)+\.[a-z]{2,})\//i.exec(cell) ?? [];
    const base = ANY_URL.test(cell) ? '' : `, and give --base-url${host ? ` https://${host}/` : ''}`;
    return `If the column ${quoted(name)} has the files, rename it to ${base && !host ? 'path' : 'url'}${base}.`;
  }
  return undefined;
}

/** Titles and notes are no files, but a row of data that was sorted above the header is one. */
function reviewPreamble({ line }: Header, list: List): void {
  const mayBeFile = (word: string): boolean => hasExtension(word) || /[a-z]\w*:?[/\\]/i.test(word);
  const above = splitLines(list.head).slice(0, line - 1);
  const index = above.findIndex((text) => !isBlankOrComment(text) && text.split(/[\s,;|"()]+/).some(mayBeFile));
  if (index >= 0)
    list.warn(`Line ${index + 1} is above the header, so it is not read. If it is a file, move it below.`);
}

/** The line before the first URL that names the most columns. A title such as "Links" names only one. */
function findHeader(list: List): Header | undefined {
  let best: Header | undefined;
  let isAmongNames = false;
  for (const [index, text] of splitLines(list.head).slice(0, MAX_HEADER_LINE).entries()) {
    const isComment = /^\s*#/.test(text);
    if (!isComment && /(^|[,;|\t])[ "]{0,8}https?:\/\//i.test(text) && (best || /^[\s"]*http/i.test(text))) break;
    isAmongNames ||= list.baseUrl !== undefined && FILE_NAME.test(text);
    for (const delimiter of DELIMITERS) {
      const names = text.split(
        new RegExp(`[${delimiter}](?=(?:[^"]*"[^"]*")*[^"]*$)`),
        text.length > 16_384 ? 0 : 2000,
      );
      // A list of names may have a file called `out` or `key`, and the lines above a header are not read.
      if (isAmongNames && names.length === 1) continue;
      const layout = layoutOf(names);
      const count = layout.used.length;
      const hasFiles = layout.url !== undefined || (layout.path !== undefined && (count > 1 || list.baseUrl));
      if (!hasFiles || (isComment && count < 2) || count <= (best?.layout.used.length ?? 0)) continue;
      best = { line: index + 1, delimiter, names: names.map(bare), layout };
    }
  }
  return best;
}

function bare(name: string): string {
  return name.trim().replace(/^"(.*)"$/, '$1');
}

async function* rowsOf(list: List, { line: headerLine, delimiter }: Header): AsyncGenerator<Row[]> {
  const { parse } = await import('csv-parse/sync');
  const options = { delimiter, record_delimiter: '\n', trim: true, relax_quotes: true, relax_column_count: true };
  /** Lines that end inside a quoted cell, and wait for the rest of it. */
  let open: string[] = [];
  let line = headerLine + 1;

  const split = (lines: string[], into: Row[]): void => {
    const add = (cells: string[]): null => {
      into.push({ line, cells });
      line += cells.reduce((count, cell) => count + (cell.includes('\n') ? cell.split('\n').length - 1 : 0), 1);
      return null;
    };
    const plain = lines.map((text) => plainCells(text, delimiter));
    if (plain.every((cells) => cells !== undefined)) plain.forEach(add);
    else parse(`${lines.join('\n')}\n`, { ...options, on_record: add });
  };

  for await (const batch of linesOf(list)) {
    const lines = [...open, ...batch.lines.slice(Math.max(0, headerLine + 1 - batch.first))];
    const first = line;
    const rows: Row[] = [];
    try {
      split(lines, rows);
      open = [];
    } catch (error) {
      open = lines.slice(line - first);
      const mayClose = (error as CsvError).code === 'CSV_QUOTE_NOT_CLOSED' && open.join().length <= MAX_LINE_LENGTH;
      if (!mayClose) throw misquoted(list, line);
    }
    yield rows;
  }
  if (open.length > 0) throw misquoted(list, line);
}

/** A row whose quotes hide no delimiter, quote or line end needs no parser, and is read several times as fast. */
function plainCells(text: string, delimiter: string): string[] | undefined {
  if (!text.includes('"')) return text.split(delimiter);
  const cells = text
    .split(delimiter)
    .map((cell) => (cell.length > 1 && cell[0] === '"' && cell.endsWith('"') ? cell.slice(1, -1) : cell));
  return cells.some((cell) => cell.includes('"')) ? undefined : cells;
}

function misquoted(list: List, line: number): Error {
  return lineError(
    list,
    line,
    'A quote in this row is not closed, or has text after it. Write a quote in a cell as "".',
  );
}

/** Not blank, a comment, or the header again where two tables were joined. */
function isData({ cells }: Row, { names, layout }: Header): boolean {
  const key = layout.url ?? (layout.path as number);
  const cell = cells[key]?.trim() ?? '';
  if (cell === '' && cells.every((each) => each.trim() === '')) return false;
  const first = cells[0]?.trim() ?? '';
  // A name may start with "#" too, so a row that has its URL, or all its cells, is no comment.
  const isWhole = layout.url === undefined ? cells.length > 1 && !/^#\s/.test(first) : /^[^#\s]*[/.]/.test(cell);
  if (first.startsWith('#') && first !== '#N/A' && !isWhole) return false;
  return cell !== names[key] || layout.used.some((index) => cells[index]?.trim() !== names[index]);
}

function entriesIn({ line, cells }: Row, { names, layout, delimiter }: Header, list: List): Entry[] {
  const [only = ''] = cells;
  const isOneCell = cells.length === 1 && (names.length > 1 || only.trim().includes('\t'));
  if (isOneCell && (layout.url === undefined ? nameHasColumns(only.trim()) : urlHasColumns(only.trim()))) {
    throw lineError(list, line, 'This row has other columns than the header. Use the same delimiter in both.');
  }
  if (cells.length > names.length && cells.slice(names.length).some((cell) => cell.trim() !== '')) {
    const problem = `This row has ${cells.length} cells and the header has ${names.length}.`;
    throw lineError(list, line, `${problem} Put quotes around a value with ${JSON.stringify(delimiter)} in it.`);
  }
  const entries = entriesOf(layout, cells, list, line);
  if (entries.some(({ path }) => path?.includes('\n') && path.includes('://'))) throw misquoted(list, line);
  if (layout.url === undefined && !list.baseUrl && !list.url && !ANY_URL.test(entries[0]?.path ?? '')) {
    const name = names[cells.findIndex((cell) => ANY_URL.test(cell.trim()))];
    const remedy = `If ${quoted(name ?? '')} has the files, rename it to url. If not, give --base-url.`;
    if (name) throw lineError(list, line, `The table has no url column. ${remedy}`);
  }
  return entries;
}
