// `layout`: the path under which a file is stored, made from what is known of it.
import { posix } from 'node:path';
import { invalidField } from '../errors.js';
import { printable } from '../text.js';
import { columnValue } from './column-values.js';
import { formatDate, ISO_DAY } from './date-format.js';
import type { HoleValue, PathTemplate } from './match.js';
import { type Hole, holesOf, type Piece, parseTemplate } from './template.js';

export const BUILT_IN_TEXTS = ['path', 'name', 'stem', 'member'];
const BUILT_IN_DATES = ['modified', 'landed'];
export const BUILT_IN = [...BUILT_IN_TEXTS, ...BUILT_IN_DATES];

export interface FileFacts {
  /** The safe path that it would have without a layout. */
  path: string;
  /** Its path within its archive. */
  member?: string | undefined;
  holes: ReadonlyMap<string, HoleValue>;
  columns?: Readonly<Record<string, string>> | undefined;
  modifiedMs?: number | undefined;
  landedMs?: number | undefined;
}

export class Layout {
  readonly holes: readonly Hole[];
  /** The names that some file must have as columns. */
  readonly columns: readonly string[];
  readonly #pieces: readonly Piece[];
  readonly #templates: readonly PathTemplate[];

  constructor(template: string, templates: readonly PathTemplate[]) {
    this.#pieces = parseTemplate(template, 'layout');
    this.#templates = templates;
    this.holes = holesOf(this.#pieces);
    const isInEveryMatch = (name: string): boolean => templates.length > 0 && templates.every((each) => each.has(name));
    this.columns = this.holes
      .map(({ name }) => name)
      .filter((name) => !BUILT_IN.includes(name) && !isInEveryMatch(name));
  }

  uses(name: string): boolean {
    return this.holes.some((hole) => hole.name === name);
  }

  /** For a source's first file: a name that it cannot fill is a mistake in the request. */
  assertKnownNames({ columns = {} }: Pick<FileFacts, 'columns'>): void {
    const unknown = this.columns.find((name) => !Object.hasOwn(columns, name));
    if (unknown === undefined) return;
    const shown = `{${printable(unknown)}}`;
    if (this.#templates.some((template) => template.has(unknown)))
      throw invalidField('layout', `${shown} is a hole of only some of the --match templates. Each must have it.`);
    const known = new Set([
      ...this.#templates.flatMap(({ holes }) => holes),
      ...Object.keys(columns).slice(0, 30),
      ...BUILT_IN,
    ]);
    const names = [...known].map((name) => `{${printable(name.slice(0, 60))}}`).join(', ');
    throw invalidField(
      'layout',
      `${shown} is neither a hole of --match nor a column of the source. There are ${names}.`,
    );
  }

  /** The path, which is not yet safe, or why the file cannot have one. */
  pathOf(facts: FileFacts): string | { problem: string } {
    let path = '';
    for (const piece of this.#pieces) {
      const text = piece.kind === 'text' ? piece.text : fill(piece, facts);
      if (!text) return { problem: whyEmpty(piece as Hole, facts) };
      path += text;
    }
    return path;
  }
}

function fill(hole: Hole, facts: FileFacts): string | undefined {
  const value = builtInValue(hole.name, facts) ?? facts.holes.get(hole.name);
  if (value) {
    const text = hole.date && value.dateMs !== undefined ? formatDate(hole.date, value.dateMs) : value.text;
    return hole.isLowered ? text.toLowerCase() : text;
  }
  const column = columnIn(facts, hole.name);
  const text = column === undefined ? undefined : columnValue(hole, column);
  // A column's value is one name, so it can neither make folders nor leave one. A date's slashes are the user's own.
  return hole.date ? text : text?.replace(/[/\\]/g, '_').replace(/^\.$/, '_');
}

function builtInValue(name: string, { path, member, modifiedMs, landedMs }: FileFacts): HoleValue | undefined {
  const dated = (dateMs: number | undefined): HoleValue =>
    dateMs === undefined ? { text: '' } : { text: formatDate(ISO_DAY, dateMs), dateMs };
  switch (name) {
    case 'path':
      return { text: path };
    case 'name':
      return { text: posix.basename(path) };
    case 'stem':
      return { text: posix.basename(path).replace(/(?<=.)(\.tar)?\.[^.]+$/i, '') };
    // A file that is in no archive is its own only member.
    case 'member':
      return { text: member ?? posix.basename(path) };
    case 'modified':
      return dated(modifiedMs);
    case 'landed':
      return dated(landedMs);
    default:
      return undefined;
  }
}

function columnIn({ columns }: FileFacts, name: string): string | undefined {
  return columns && Object.hasOwn(columns, name) ? columns[name] : undefined;
}

function whyEmpty({ name }: Hole, facts: FileFacts): string {
  if (name === 'modified') return 'The server gives no date for it, which {modified} in the layout needs.';
  const column = columnIn(facts, name);
  const problem = column
    ? `is "${printable(column.slice(0, 100))}", which is not an ISO 8601 date`
    : 'is missing or empty';
  return `The layout needs its column ${printable(name)}, which ${problem}.`;
}
