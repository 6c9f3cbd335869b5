// What a reply says about other pages, in its headers and in the JSON around its entries.
import { linksOf } from '../../origin/announced.js';
import type { Document } from '../../origin/document.js';
import { entryRangeOf } from '../../origin/placement.js';
import { isHttpUrl } from '../../origin/url.js';
import { isObject, type Json, textOf } from '../json.js';
import { keyOf } from '../lists/column-roles.js';
import { quoted } from '../messages.js';

/** Without a namespace such as `hydra:`, in lower case and without punctuation: `@odata.nextLink` is `odatanextlink`. */
const bareKey = (name: string): string => keyOf(name.replace(/^\w+:/, ''));

// These match a bare key.
const NEXT_URL = /^(odata)?next(page|records)?(url|uri|link|href)$/;
const NEXT =
  /^next(page)?(token|cursor|cursormark|marker|continuationtoken|offset|start|number|key)?$|^continuation(token)?$/;
/** Some servers echo the cursor that they were sent, or give one on the last page too. */
const CURSOR = /^(cursor|endcursor|after|marker|scrollid|resumptiontoken|lastevaluatedkey|continue)$/;
const HAS_MORE = /^((has)?more(pages|results|items|available)?|hasnext(page)?)$/;
const IS_CUT = /^((is)?truncated|incompleteresults|exceededtransferlimit)$/;
const ERROR = /^errors?$/;
const IS_LAST = /^(is)?last(page)?$/;
const PAGE_COUNT = /^((total|num|nb|numberof)?pages|(total)?pagecount|pagescount|lastpage)$/;
const TOTAL =
  /^(total(count|files|items|entries|results|records|elements|hits)?|(odata)?count|numfound|numbermatched|(nb|cmr)hits)$/;
/** In any other nested object, a count or a flag is about something else than pages. */
const ABOUT_PAGES =
  /^(meta(data)?|(response|result)metadata|pagination|paging|pager|pages?|pageinfo|links|cursors?|view)$/;
const MAX_DEPTH = 3;

export interface Count {
  /** The field that states it, safe to show. */
  sign: string;
  value: number;
}

export interface PageSigns {
  /** The next page's URL as it is written, which may be relative. */
  link?: { sign: string; reference: string } | undefined;
  /** The field that shows a next page, with or without its URL. */
  more?: string | undefined;
  /** The same, but only a flag such as `has_more`, and no cursor or link. */
  moreFlag?: string | undefined;
  /** A flag says that no page follows. */
  isLast: boolean;
  pages?: Count | undefined;
  entries?: Count | undefined;
  /** The field that reports a failure, although the reply's status does not. */
  error?: string | undefined;
}

interface Field {
  sign: string;
  key: string;
  value: unknown;
  /** It is at the top level, in an object about pages, or in one on the way to the entries. */
  isAboutPages: boolean;
}

/**
 * @param envelope The JSON object around the entries, if there is one.
 * @param entriesAt The dotted keys of the entries, if they are still in it.
 */
export function signsOf(document: Document | undefined, envelope: Json = {}, entriesAt?: string): PageSigns {
  const fields = [...headerFields(document), ...(entriesAt === '' ? [] : jsonFields(envelope, [], true, entriesAt))];
  const named = (name: RegExp): Field[] => fields.filter(({ key, isAboutPages }) => isAboutPages && name.test(key));
  const nexts = fields.filter(({ key }) => NEXT_URL.test(key) || NEXT.test(key));
  const [link] = nexts.flatMap((field) => linkIn(field) ?? []);
  const hasMore = named(HAS_MORE);
  const isLast = hasMore.length > 0 && !hasMore.some(isOn);
  const cursors =
    nexts.length > 0 ? nexts : named(CURSOR).filter(({ key, value }) => key !== 'cursor' || !isObject(value));
  const flag = [...hasMore, ...named(IS_CUT)].find(isOn) ?? named(IS_LAST).find(({ value }) => value === false);
  const more = flag ?? (isLast ? undefined : cursors.find(isOn));
  return {
    link,
    more: link?.sign ?? more?.sign,
    moreFlag: flag?.sign,
    isLast,
    pages: largest(named(PAGE_COUNT).map(countIn)),
    entries: largest(named(TOTAL).map(countIn)),
    error: named(ERROR).find(isOn)?.sign,
  };
}

/** Whether a member of an envelope describes its pages, so that the links in it are not to files. */
export function describesPages([name, value]: [string, unknown]): boolean {
  const key = bareKey(name);
  return isLinkArray(key, value) ? value.every(relationOf) : isObject(value) && ABOUT_PAGES.test(key);
}

export function largest(counts: readonly (Count | undefined)[]): Count | undefined {
  return counts.reduce((most, count) => (count && count.value > (most?.value ?? 0) ? count : most), undefined);
}

function headerFields(document: Document | undefined): Field[] {
  if (!document) return [];
  const links = linksOf(document, 'next').map(({ url }) => ({ sign: 'Link: rel="next"', key: 'nexturl', value: url }));
  const others = Object.entries(document.headers).map(([name, value]) => {
    return { sign: `the header ${quoted(name)}`, key: keyOf(name.replace(/^x-(wp-|pagination-)?/, '')), value };
  });
  const { count, total } = entryRangeOf(document.headers) ?? {};
  // A range that spans its total is the whole list, whatever it counts.
  const range = { sign: 'the header "content-range"', key: 'total', value: count === total ? undefined : total };
  return [...links, ...others, range].map((field) => ({ ...field, isAboutPages: true }));
}

function jsonFields(object: Json, path: readonly string[], isAboutPages: boolean, entriesAt = '', depth = 1): Field[] {
  return Object.entries(object).flatMap(([name, value]) => {
    const key = bareKey(name);
    const names = [...path, name];
    const keys = names.join('.');
    const field = { sign: quoted(keys), key, value, isAboutPages };
    const nested = isLinkArray(key, value) ? byRelation(value) : value;
    if (keys === entriesAt) return [];
    if (isObject(value) && entriesAt.startsWith(`${keys}.`)) return jsonFields(value, names, true, entriesAt);
    if (!isObject(nested) || name === '@context' || depth === MAX_DEPTH) return field;
    return [field, ...jsonFields(nested, names, ABOUT_PAGES.test(key), entriesAt, depth + 1)];
  });
}

const isLinkArray = (key: string, value: unknown): value is unknown[] => /^links?$/.test(key) && Array.isArray(value);

const relationOf = (link: unknown): unknown => (isObject(link) ? (link.rel ?? link.relation) : undefined);

/** From `[{ "rel": "next", "href": … }]` to `{ "next": { "href": … } }`. */
function byRelation(links: unknown[]): Json {
  return Object.fromEntries(links.filter(isObject).map((link) => [String(relationOf(link)), link]));
}

function linkIn({ sign, key, value }: Field): PageSigns['link'] {
  if (isObject(value)) {
    const isGet = (textOf(value.method) ?? 'GET').toUpperCase() === 'GET';
    const reference = isGet ? textOf(value.href ?? value.url ?? value.uri ?? value.link) : undefined;
    return reference ? { sign, reference } : undefined;
  }
  if (typeof value !== 'string' || !isSet(value)) return undefined;
  const reference = value.trim();
  // A plain `next` may be a cursor, so it must look like an address.
  const isRelative = /^next(page)?$/.test(key) && isRelativeUrl(reference);
  return NEXT_URL.test(key) || isHttpUrl(reference) || isRelative ? { sign, reference } : undefined;
}

export const isRelativeUrl = (text: string): boolean => /^\.{0,2}\/|\?|\.jsonl?$/.test(text);

const isOn = ({ value }: Field): boolean => isSet(value);

/** Servers mark the last page with null, false, 0, -1, or something empty. */
export function isSet(value: unknown): boolean {
  if (isObject(value) && 'href' in value) return isSet(value.href);
  if (typeof value === 'object' && value !== null) return Object.values(value).some(isSet);
  return !/^(|null|false|0|-1)$/i.test(String(value ?? '').trim());
}

function countIn({ sign, value }: Field): Count | undefined {
  const count = Number(textOf(isObject(value) ? value.value : value));
  return Number.isInteger(count) ? { sign, value: count } : undefined;
}
