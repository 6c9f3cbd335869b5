// The syntax of `items`, `next`, `nextParam` and of templates in `columns`, and which of them go together.
import { invalidField } from '../errors.js';
import { isHttpUrl } from '../origin/url.js';
import { holesOf, parseTemplate, templateError } from '../templates/template.js';
import { headerNameProblem } from './header-names.js';
import type { CheckedRequest } from './request.js';

/** A part of an `items` path: `result.results[]`, `links[rel=enclosure]`, or the keys after the last array. */
export interface ItemsStep {
  /** Dotted. It is empty for the value itself. */
  keys: string;
  isArray: boolean;
  /** Only the elements that have this text under that key. A `*` at either end stands for any text. */
  where?: { key: string; text: string };
}

export type Paging =
  | { from: 'page' | 'offset'; to: Parameter }
  /** With no `to`, what is found is the next page's URL. */
  | { from: 'json' | 'header'; name: string; to: Parameter | undefined };

export interface Parameter {
  in: 'query' | 'header';
  name: string;
}

type Request = Pick<CheckedRequest, 'source' | 'format' | 'columns' | 'items' | 'next' | 'nextParam'>;

const ITEMS_STEP = /([^[\]]*)(\[(?:([^=[\]]+)=([^[\]]*))?\]|$)/gy;
const JSON_FORMATS = ['list', 'json', 'jsonl'];

/** From `.links[0].href` to `links.0.href`. */
export function dotted(path: string): string {
  return path.replace(/\[(-?\d+)\]/g, '.$1').replace(/^\./, '');
}

export function parseItems(items: string): ItemsStep[] {
  const path = dotted(items);
  const found = [...path.matchAll(ITEMS_STEP)].filter(([whole]) => whole !== '');
  if (found.map(([whole]) => whole).join('') !== path || /\.\.|\.$/.test(path.replace(/\[.*?\]/g, '[]')))
    throw invalidField('items', 'Write keys with dots between them, and [] after each array: result.results[].');
  const steps = found.map(([, keys = '', brackets, key, text = '']): ItemsStep => {
    return { keys: dotted(keys), isArray: brackets !== '', where: key === undefined ? undefined : { key, text } };
  });
  return steps.length > 0 ? steps : [{ keys: '', isArray: false }];
}

/** Gives nothing if the list's own links are to be followed, or none at all. */
export function pagingOf({ next, nextParam }: Request): Paging | undefined {
  if (next === undefined || next === 'none') return undefined;
  const to = nextParam === undefined ? undefined : parameterOf(nextParam);
  if (next === 'page' || next === 'offset') return { from: next, to: to ?? { in: 'query', name: next } };
  const header = headerIn(next, 'next');
  return header === undefined ? { from: 'json', name: dotted(next), to } : { from: 'header', name: header, to };
}

function parameterOf(text: string): Parameter {
  const header = headerIn(text, 'nextParam');
  if (header !== undefined) return { in: 'header', name: header };
  if (/[=&?#\p{Cc}\p{Cs}]/u.test(text))
    throw invalidField('nextParam', "Give only the parameter's name, such as start.");
  return { in: 'query', name: text };
}

function headerIn(text: string, field: string): string | undefined {
  const name = /^header:(.*)$/is.exec(text)?.[1]?.trim();
  const problem = name === '' ? 'Name the header, as in header:X-Cursor.' : name && headerNameProblem(name);
  if (problem) throw invalidField(field, problem);
  return name?.toLowerCase();
}

export function isTemplate(column: string | number | undefined): boolean {
  return typeof column === 'string' && /[{}]/.test(column);
}

export function checkListOptions(request: Request): void {
  for (const [field, column] of Object.entries(request.columns ?? {})) {
    const template = String(column);
    if (isTemplate(template) && holesOf(parseTemplate(template, `columns.${field}`)).length === 0)
      throw templateError(`columns.${field}`, template, 'there is no column, such as {id}.');
  }
  if (request.items !== undefined) {
    parseItems(request.items);
    assertJson('items', request);
  }
  checkPaging(request);
}

function checkPaging(request: Request): void {
  const paging = pagingOf(request);
  if (!paging) {
    if (request.nextParam === undefined) return;
    throw invalidField('nextParam', 'Say what to send there with --next: a path, header:NAME, page or offset.');
  }
  if (!isHttpUrl(request.source ?? ''))
    throw invalidField('next', 'Pages are followed only from a list at an http(s) URL.');
  if (paging.from === 'header' && paging.name === 'link' && paging.to)
    throw invalidField('nextParam', 'A Link header holds a whole URL, so there is no cursor to send.');
  if (paging.from !== 'json') return;
  if (/^$|[[\]]/.test(paging.name))
    throw invalidField('next', 'The path must lead to one value, as meta.cursor or data[-1].id does.');
  // Without `items` the entries stream by, and are gone by the end of the page.
  if (request.items === undefined && /^(-?\d+|(files|items|entries)\.-?\d+)(\.|$)/i.test(paging.name))
    throw invalidField('next', 'A path into the entries needs --items.');
  assertJson('next', request);
}

function assertJson(field: string, { format = 'list' }: Request): void {
  if (!JSON_FORMATS.includes(format.toLowerCase()))
    throw invalidField(field, 'A path is for JSON, and --format names something else.');
}
