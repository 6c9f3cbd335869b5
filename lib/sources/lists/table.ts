// CSV and TSV with a header.

import type { CsvError } from 'csv-parse';
import { MAX_LINE_LENGTH } from '../limits.js';
import { lineError } from '../messages.js';
import { entryOf, type Layout, layoutOf, reviewLayout } from './fields.js';
import { linesOf, splitLines } from './lines.js';
import type { Entry, List, ListFormat } from './list.js';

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
    if (!header) throw lineError(list, 1, 'The table has no header with a url column. Add one, such as url,path,size.');
    reviewLayout(header.layout, header.names, list, header.line);
    for await (const rows of rowsOf(list, header)) {
      yield rows.filter((row) => isData(row, header)).map((row) => entryIn(row, header, list));
    }
  },
};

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

function entryIn({ line, cells }: Row, { names, layout, delimiter }: Header, list: List): Entry {
  if (cells.length > names.length && cells.slice(names.length).some((cell) => cell.trim() !== '')) {
    const problem = `This row has ${cells.length} cells and the header has ${names.length}.`;
    throw lineError(list, line, `${problem} Put quotes around a value with ${JSON.stringify(delimiter)} in it.`);
  }
  const entry = entryOf(layout, cells, list, line);
  if (entry.path?.includes('\n') && entry.path.includes('://')) throw misquoted(list, line);
  return entry;
}
