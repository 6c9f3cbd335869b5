// Where a page says that the next one is, by the request's `next` or else by the usual signs, and how to ask for it.
import { invalidField } from '../../errors.js';
import type { Paging, Parameter } from '../../job/list-options.js';
import { decodeOnce, isHttpUrl, MAX_URL_LENGTH } from '../../origin/url.js';
import { decodeName } from '../../text.js';
import { followKeys, isObject } from '../json.js';
import type { Envelope } from '../lists/list.js';
import type { OpenList } from '../lists/open.js';
import { quoted, quotedNames } from '../messages.js';
import { joinUrl, nameIn, splitUrl } from '../query.js';
import { isRelativeUrl, isSet, type PageSigns } from './signs.js';

export type Lead =
  | { kind: 'link'; sign: string; reference: string }
  /** A cursor, a page's number or an offset. */
  | { kind: 'token'; token: string }
  | { kind: 'unusable'; problem: string }
  /** `isAbsent`: the reply does not have the place at all that `next` names. */
  | { kind: 'end'; isAbsent?: boolean };

export interface ReadPage {
  page: OpenList;
  envelope: Envelope;
  signs: PageSigns;
  entryCount: number;
  /** What was sent for it, if anything was. */
  token: string | undefined;
}

export function leadOf(paging: Paging | undefined, read: ReadPage): Lead {
  const { signs, entryCount, token } = read;
  if (!paging) return signs.link ? { kind: 'link', ...signs.link } : { kind: 'end' };
  if ('name' in paging) return foundLead(paging, read);
  if (entryCount === 0 || signs.isLast) return { kind: 'end' };
  const count = paging.from === 'page' ? Number(token ?? 1) + 1 : Number(token ?? 0) + entryCount;
  return { kind: 'token', token: String(count) };
}

function foundLead(paging: Extract<Paging, { name: string }>, read: ReadPage): Lead {
  const sign = paging.from === 'header' ? `the header ${quoted(paging.name)}` : quoted(paging.name);
  const unusable = (problem: string): Lead => ({ kind: 'unusable', problem: `${sign} ${problem}` });
  const value = paging.from === 'header' ? headerIn(read.page, paging.name) : memberIn(read.envelope, paging.name);
  if (!isSet(value)) return { kind: 'end', isAbsent: value === undefined };
  if (isObject(value)) return unusable(`is an object, with the keys ${quotedNames(Object.keys(value))}`);
  if (typeof value !== 'string' && typeof value !== 'number') return unusable('is neither a URL nor a cursor');
  const text = String(value);
  if (!paging.to) {
    const reference = text.trim();
    if (isHttpUrl(reference) || isRelativeUrl(reference)) return { kind: 'link', sign, reference };
    return unusable('is a cursor and not a URL, and --next-param does not say where to send it');
  }
  // Some servers end with an empty page that gives back the cursor it was asked for.
  if (read.signs.isLast || (read.entryCount === 0 && text === read.token)) return { kind: 'end' };
  if (text.length > MAX_URL_LENGTH) return unusable('is too long for a cursor');
  const isSendable = !/\p{Cs}/u.test(text) && (paging.to.in === 'query' || !/\p{Cc}/u.test(text));
  return isSendable ? { kind: 'token', token: text } : unusable('has a character that cannot be sent');
}

function headerIn({ document, nextUrl }: OpenList, name: string): string | undefined {
  if (name === 'link') return nextUrl ?? '';
  const value = document && Object.hasOwn(document.headers, name) ? document.headers[name] : undefined;
  return value && decodeName(Buffer.from(value, 'latin1'));
}

/** A null or an empty array on the way says that there is no next page as well as one at the end does. */
function memberIn({ document }: Envelope, keys: string): unknown {
  const { value, unfollowed } = followKeys(document, keys);
  if (unfollowed === undefined) return value;
  return value === null || (Array.isArray(value) && value.length === 0) ? null : undefined;
}

const isPairOf = (name: string, pair: string): boolean => decodeOnce(nameIn(pair)) === name;

/** The token that the request itself sends for the first page, as in `?page=0`. */
export function firstToken(paging: Paging, source: string, headers: Record<string, string> = {}): string | undefined {
  const { from, to } = paging;
  if (!to) return undefined;
  const pair = to.in === 'query' ? splitUrl(source).pairs.findLast((each) => isPairOf(to.name, each)) : undefined;
  const header = Object.entries(headers).find(([name]) => to.in === 'header' && name.toLowerCase() === to.name);
  const token = (header?.[1] ?? decodeOnce(pair?.replace(/^[^=]*=?/, '') ?? '')) || undefined;
  if ((from === 'page' || from === 'offset') && !/^\d{1,15}$/.test(token ?? '0'))
    throw invalidField('next', `The source's own ${quoted(to.name)} is not a number, so it cannot be counted on.`);
  return token;
}

/** The rest of the source's URL keeps its spelling. */
export function withToken(
  source: string,
  to: Parameter,
  token: string,
): { url: string; headers?: Record<string, string> } {
  if (to.in === 'header') return { url: source, headers: { [to.name]: token } };
  const { start, pairs } = splitUrl(source);
  const pair = `${encodeURIComponent(to.name).replaceAll('%24', '$')}=${encodeURIComponent(token)}`;
  return { url: joinUrl(start, [...pairs.filter((each) => !isPairOf(to.name, each)), pair]) };
}

/**
 * For a cursor: a next page's URL without the parameters that it repeats from the source's, which may hold a key. A
 * space and the parameter's position stand for each, since no URL has a space.
 */
export function withoutSourceQuery(url: string, source: string): string {
  const [{ start, pairs }, own] = [splitUrl(url), splitUrl(source).pairs];
  return joinUrl(
    start,
    pairs.map((pair) => (own.includes(pair) ? ` ${own.indexOf(pair)}` : pair)),
  );
}

export function withSourceQuery(stored: string, source: string): string {
  const own = splitUrl(source).pairs;
  return stored.replace(/ (\d+)/g, (_, position) => own[Number(position)] ?? '');
}
