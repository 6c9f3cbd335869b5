// CSV and TSV.

import type { CsvError } from 'csv-parse';
import { MAX_LINE_LENGTH } from '../../limits.js';
import { lineError, quoted } from '../../messages.js';
import { indexOfHole } from '../column-choice.js';
import { ColumnFiller, type RowAccess } from '../column-filler.js';
import { reviewRoles } from '../column-roles.js';
import { looksLikeFile, nameHasColumns, urlHasColumns } from '../columns.js';
import { entriesOf } from '../fields.js';
import { isBlankOrComment, linesOf, splitLines } from '../lines.js';
import type { Entry, List, ListFormat } from '../list.js';
import { findHeader, type Header, knownHeader, SPACES, tableAdvice, wordsIn } from './table-header.js';

interface Row {
  line: number;
  cells: string[];
}

export const table: ListFormat = {
  names: ['csv', 'tsv'],
  hasColumns: true,
  recognises: (_, list) => knownHeader(list) !== undefined,

  async *read(list, envelope) {
    const header = findHeader(list);
    if (!header) {
      const lines = splitLines(list.head).filter((line) => !isBlankOrComment(line));
      const remedy = tableAdvice(lines) ?? 'Add one, such as url,path,size, or choose with --column url=NUMBER.';
      throw lineError(list, 1, `The table has no header with a url column. ${remedy}`);
    }
    reviewPreamble(header, list);
    const filler = new ColumnFiller(list, accessTo(header));
    filler.assertKnownNames([header.names], header.line || 1);
    reviewRoles(header.roles, header.names, filler.namesRead, list, header.line || 1);
    let last: Row | undefined;
    for await (const rows of rowsOf(list, header)) {
      const data = rows.filter((row) => isData(row, header));
      last = data.at(-1) ?? last;
      envelope.entries = (envelope.entries ?? 0) + data.length;
      yield data.flatMap((row) => entriesIn(row, header, filler, list));
    }
    if (last && lacksUrlCell(last, header)) {
      const problem = `The last row, on line ${last.line}, ends before its URL, so the table may be cut short.`;
      list.warn(`${problem} If it is whole, remove that row.`, { mayLackFiles: true });
    }
  },
};

function accessTo({ names }: Header): RowAccess<readonly string[]> {
  const indexes = new Map<string, number | undefined>();
  return {
    textIn(cells, name) {
      if (!indexes.has(name)) indexes.set(name, indexOfHole(name, names));
      const index = indexes.get(name);
      return index === undefined ? undefined : (cells[index]?.trim() ?? '');
    },
    namesIn: () => names.map((name, index) => name || String(index + 1)),
  };
}

/** Titles and notes are no files, but a row of data that was sorted above the header is one. */
function reviewPreamble({ line }: Header, list: List): void {
  const mayBeFile = (word: string): boolean => looksLikeFile(word) || /[a-z]\w*:?[/\\]/i.test(word);
  const above = splitLines(list.head).slice(0, Math.max(0, line - 1));
  const index = above.findIndex((text) => !isBlankOrComment(text) && text.split(/[\s,;|"()]+/).some(mayBeFile));
  if (index >= 0)
    list.warn(`Line ${index + 1} is above the header, so it is not read. If it is a file, move it below.`, {
      once: above[index],
    });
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
  if (delimiter === SPACES) return wordsIn(text);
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
function isData({ cells }: Row, { names, roles, key, delimiter }: Header): boolean {
  const cell = cells[key]?.trim() ?? '';
  if (cell === '' && cells.every((each) => each.trim() === '')) return false;
  const first = cells[0]?.trim() ?? '';
  // A name may start with "#" too, so a row that has its URL, or all its cells, is no comment.
  const isWhole = roles.url === key ? /^[^#\s]*[/.]/.test(cell) : cells.length > 1 && !/^#(\s|$)/.test(first);
  if (first.startsWith('#') && first !== '#N/A' && (!isWhole || delimiter === SPACES)) return false;
  return cell === '' || cell !== names[key] || roles.used.some((index) => cells[index]?.trim() !== names[index]);
}

/** An editor may trim the empty cells at the end of a record that has no file. */
function lacksUrlCell({ cells }: Row, { roles, key }: Header): boolean {
  return roles.ownUrlName !== undefined && cells.length <= key;
}

function entriesIn(row: Row, header: Header, filler: ColumnFiller<readonly string[]>, list: List): Entry[] {
  const { line, cells } = row;
  const { names, roles, delimiter, line: headerLine } = header;
  const [only = ''] = cells;
  const isOneCell = cells.length === 1 && (names.length > 1 || only.trim().includes('\t'));
  if (isOneCell && (roles.url === undefined ? nameHasColumns(only.trim()) : urlHasColumns(only.trim()))) {
    throw lineError(list, line, 'The columns of this row do not match the header. Use the same delimiter in both.');
  }
  // A server that fails half way, as ENA's does, says so in a sentence after the rows that it has sent.
  if (isOneCell && lacksUrlCell(row, header) && /(\S+ +){3}\S/.test(only.slice(0, 200))) {
    const remedy = 'If it is an error from the server, get the table again. Otherwise remove it.';
    throw lineError(list, line, `${quoted(only)} is not a row of the table. ${remedy}`);
  }
  if (cells.length > names.length && cells.slice(names.length).some((cell) => cell.trim() !== '')) {
    const problem = `This row has ${cells.length} cells and the ${headerLine ? 'header' : 'first'} has ${names.length}.`;
    throw lineError(list, line, `${problem} Put quotes around a value with ${JSON.stringify(delimiter)} in it.`);
  }
  const entries = entriesOf(roles, filler.withTemplates(cells, names.length, cells, line), list, line);
  if (entries.some(({ path }) => path?.includes('\n') && path.includes('://'))) throw misquoted(list, line);
  return filler.withLayoutColumns(entries, cells, line);
}
