// From one value of a JSON list to its files.
import { dotted } from '../../../job/list-options.js';
import type { Columns } from '../../../job/request.js';
import { isObject, type Json } from '../../json.js';
import { lineError, quoted } from '../../messages.js';
import { describesPages } from '../../paging/signs.js';
import { choiceOf, chosenRoles } from '../column-choice.js';
import { ColumnFiller, templatesOf } from '../column-filler.js';
import { type ColumnRoles, NO_COLUMN, reviewRoles } from '../column-roles.js';
import { columnFlag, looksLikeFile } from '../columns.js';
import { entriesOf } from '../fields.js';
import type { Entry, List } from '../list.js';
import { columnsOf, jsonAccess, membersOf, sampleOf } from './json-columns.js';
import { type Holding, holdingsOf } from './json-holdings.js';
import type { JsonValue } from './json-values.js';

/** Entries nearly always share a few sets of keys. */
const MAX_SHAPES = 100;
const OF_A_DATASET = /^(@context|stac_version|doi|keywords|licen[cs]es?|creators?|authors?|publisher|description)$/i;
const FILES_KEY = /^(files|distributions?|resources|assets)$/i;
const FOLDER_FLAG = /^(is_?)?(dir|directory|folder)$/i;

export class EntryReader {
  readonly #list: List;
  readonly #rolesByShape = new Map<string, ColumnRoles>();
  readonly #columns: Columns;
  readonly #templates: readonly string[];
  readonly #filler: ColumnFiller<JsonValue>;

  /** @param first The list's first values, which decide which key has which field. */
  constructor(list: List, first: readonly JsonValue[]) {
    const sample = sampleOf(first);
    this.#list = list;
    this.#columns = columnsOf(list, sample);
    this.#templates = templatesOf(list.columns);
    this.#filler = new ColumnFiller(list, jsonAccess);
    if (sample[0] && !list.isLaterPage) this.#filler.assertKnownNames(sample, sample[0].line);
  }

  entriesIn(found: JsonValue, isDocument: boolean): Entry[] {
    const { line, value, isWrapper } = found;
    // To a template, a bare name or id is a row of one column.
    if (this.#templates.length > 0 && (typeof value === 'string' || typeof value === 'number'))
      return this.#entriesOf({ ...found, value: [value] }, false);
    if (typeof value === 'string')
      return this.#filler.withLayoutColumns([{ line, url: value.trim() }], { ...found, value: [value] }, line);
    if (Array.isArray(value) && this.#list.columns) return this.#entriesOf(found, false);
    if (!isObject(value)) {
      const remedy = Array.isArray(value) ? ' For arrays, say where the URL is with --column url=NUMBER.' : '';
      throw lineError(this.#list, line, `An entry is a URL, or an object with a "url".${remedy}`);
    }
    if (isWrapper) return this.#reviewWrapper(value);
    if (isFolder(value)) {
      this.#list.warn('Some entries are folders. Only the files in them that are listed too are fetched.', {
        once: true,
      });
      return [];
    }
    return this.#entriesOf(found, isDocument);
  }

  #entriesOf(found: JsonValue, isDocument: boolean): Entry[] {
    const { line } = found;
    const [names, own] = membersOf(found, this.#columns);
    const values = this.#filler.withTemplates(own, own.length, found, line);
    names.push(...this.#templates);
    const shape = names.join('\0');
    const known = this.#rolesByShape.get(shape);
    const roles = known ?? this.#rolesOf(names, line);
    const mayHoldFiles = isDocument || !known || values.some((each) => typeof each === 'object' && each !== null);
    if (mayHoldFiles && this.#list.columns?.url === undefined) this.#assertFile(found, values, roles, isDocument);
    if (!known) reviewRoles(roles, names, this.#filler.namesRead, this.#list, line);
    if (!known && this.#rolesByShape.size < MAX_SHAPES) this.#rolesByShape.set(shape, roles);
    return this.#filler.withLayoutColumns(entriesOf(roles, values, this.#list, line), found, line);
  }

  #rolesOf(names: readonly string[], line: number): ColumnRoles {
    const choice = choiceOf(this.#columns, names);
    const { url = '' } = this.#columns;
    if (url === '' || choice.url !== NO_COLUMN) return chosenRoles(names, choice);
    throw lineError(this.#list, line, `This entry has no ${quoted(String(url))}, where the others have their URL.`);
  }

  /** The `url` of a dataset's description is that of its page, and its `name` is no file's. */
  #assertFile(
    { line, value, within }: JsonValue,
    values: readonly unknown[],
    roles: ColumnRoles,
    isDocument: boolean,
  ): void {
    const members = Object.entries(value as object);
    const location = values[roles.url ?? roles.path ?? -1];
    const isSummed = roles.checksum !== undefined || roles.digests.length > 0;
    // A DOI or a version can end as a file's name does.
    const hasFiles = members.some(([key, each]) => FILES_KEY.test(key) && typeof each === 'object');
    const isFile = location !== undefined && (isSummed || (!hasFiles && looksLikeFile(String(location))));
    if (isFile && !isDocument) return;
    const holdings = holdingsOf(members.filter((_, index) => !roles.used.includes(index)));
    const [best] = holdings;
    const refuse = (problem: string): never => {
      throw lineError(this.#list, line, problem);
    };
    const holdsFiles = best?.isFile && (isFile ? best.isMany && !isSummed : best.isMany || isDocument);
    if (best && (holdsFiles || location === undefined || (isDocument && !isFile && best.isMany))) {
      const host =
        roles.url !== undefined && isDocument ? ' If it is on a dataset host, give its address instead.' : '';
      refuse(`This describes a dataset, and is not one file.${host} ${extraction(holdings, within)}`);
    }
    if (location === undefined) {
      const at = members.findIndex(([, each]) => typeof each === 'string' && /^https?:\/\//.test(each));
      const [key] = members[at] ?? [];
      const remedy = key
        ? `If ${quoted(key)} is the file's address, give ${columnFlag('url', key, at)}.`
        : "Say where the entries are with --items, or build their URLs with --column 'url=https://HOST/{KEY}'.";
      refuse(`This object has no "url", and no array of "files". ${remedy}`);
    }
    if (isDocument && !isFile && roles.size === undefined && members.some(([key]) => OF_A_DATASET.test(key))) {
      refuse('This describes a dataset, and lists no files. If it is one file, put it in an array: [{…}].');
    }
  }

  #reviewWrapper(wrapper: Json): Entry[] {
    const members = Object.entries(wrapper).filter((member) => !describesPages(member));
    const others = holdingsOf(members).filter(({ isMany }) => isMany);
    if (others.length > 0) this.#list.warn(`It has other links, which are left out. ${extraction(others, '')}`);
    return [];
  }
}

function isFolder(entry: Record<string, unknown>): boolean {
  for (const key in entry) if (entry[key] === true && FOLDER_FLAG.test(key)) return true;
  return [entry.type, entry.kind].some(
    (type) => typeof type === 'string' && /^(dir|directory|folder|tree)$/i.test(type),
  );
}

function extraction(holdings: readonly Holding[], within: string): string {
  const { key, path } = holdings[0] as Holding;
  const others = [...new Set(holdings.filter((each) => each.isFile && each.key !== key).map((each) => each.key))];
  const also = others.length > 0 ? ` There are others under ${others.slice(0, 5).map(quoted).join(', ')}.` : '';
  return `To take the files under ${quoted(key)}, give --items '${dotted(within + path)}'.${also}`;
}
