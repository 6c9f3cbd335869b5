// One JSON document of a catalogue, and what the references in it are relative to.

import { hasCode, RangehaulError } from '../../errors.js';
import { isFirmRefusal } from '../../origin/faults.js';
import { probe } from '../../origin/probe.js';
import { isHttpUrl, isValidUrl } from '../../origin/url.js';
import type { List } from '../lists/list.js';
import { type OpenList, wholeText } from '../lists/open.js';
import { quoted } from '../messages.js';
import { resolveReference } from '../references.js';
import type { ListContext, Page } from '../source.js';
import { isYamlPackage } from './kinds.js';

export interface JsonDocument extends Pick<List, 'isGarbled'> {
  /** Safe to show. */
  name: string;
  /** A path or a URL. */
  location: string;
  value: unknown;
  /** The URLs that it is known by: the one that was asked, and where that led. None for a file on this machine. */
  addresses: string[];
  /** The URL in its reply's `Link: rel="next"`. */
  nextUrl?: string | undefined;
}

/** What a reader of catalogues is given. */
export interface Catalogue extends ListContext {
  root: JsonDocument;
  /** Says each thing once. */
  warn: List['warn'];
  /** The files of a repository, a bucket or an index page that the catalogue names. */
  listFolder(url: string, at: unknown): AsyncIterable<Page>;
}

const WHOLE_URL = /^[a-z][a-z\d+.-]+:/i;

export const isWholeUrl = (reference: string): boolean => WHOLE_URL.test(reference);

/** Reads it whole, and closes it. JSON Lines become an array. */
export async function readDocument(list: OpenList, location: string): Promise<JsonDocument> {
  const { name, document, nextUrl, isGarbled } = list;
  const text = await wholeText(list).finally(list.close);
  const addresses =
    isWholeUrl(location) && !location.startsWith('file:') ? [location, document?.url.href ?? location] : [];
  return { name, location, value: parsed(text, name), addresses, nextUrl, isGarbled };
}

function parsed(text: string, name: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    try {
      return text
        .trim()
        .split(/\s*\n\s*/)
        .map((line) => JSON.parse(line));
    } catch {
      // The parser's own message quotes the text, which may hold a secret.
      const problem = isYamlPackage(text)
        ? 'is in YAML, which is not read. Convert it to JSON, as with yq -o=json, and give that with --base-url.'
        : 'is not valid JSON. Check that it is whole, and not a web page.';
      throw new RangehaulError('invalid_list', `${name} ${problem}`);
    }
  }
}

/** What relative references are resolved against. A query on the request's `baseUrl` goes with each of them. */
export class Base {
  readonly #url: string | undefined;
  readonly #query: string;
  readonly #name: string;

  constructor(name: string, url: string | undefined, query = '') {
    this.#name = name;
    this.#url = url;
    this.#query = query;
  }

  /** @param url A document below the request's `baseUrl`, if not the root. */
  static given(name: string, baseUrl: string, url?: string): Base {
    const [, folder = '', query] = /^([^?#]*)(\?[^#]*)?/.exec(baseUrl) ?? [];
    return new Base(name, url ?? folder.replace(/\/?$/, '/'), query);
  }

  /**
   * A copy of a catalogue keeps the address that the original claims, and a redirect may lead to one signed file. So
   * where these differ, the first address that has the first relative reference beside it is the base.
   */
  static async of(
    document: JsonDocument,
    claimed: string | undefined,
    references: readonly string[],
    context: ListContext,
  ): Promise<Base> {
    const { name, addresses } = document;
    const reference = references.find((each) => !isWholeUrl(each));
    const bases = [...addresses, ...(claimed && isValidUrl(claimed) ? [claimed] : [])].map(
      (url) => new Base(name, url),
    );
    const urls = bases.map((base) => base.resolve(reference ?? '.'));
    if (reference === undefined || new Set(urls).size <= 1) return bases[0] ?? new Base(name, undefined);
    for (const url of new Set(urls.slice(0, addresses.length))) {
      if (await exists(url, context)) return bases[urls.indexOf(url)] as Base;
    }
    return bases[addresses.length] ?? (bases[0] as Base);
  }

  get isKnown(): boolean {
    return this.#url !== undefined;
  }

  resolve(reference: string): string {
    if (isWholeUrl(reference)) return reference;
    if (this.#url === undefined) {
      const remedy = 'Give its URL as the source, or say which folder it is from with --base-url.';
      throw new RangehaulError(
        'invalid_list',
        `${this.#name} names ${quoted(reference)}, which is relative. ${remedy}`,
      );
    }
    const url = resolveReference(this.#url, reference);
    return isHttpUrl(url) && !reference.startsWith('//') && !url.includes('?') ? url + this.#query : url;
  }
}

/** The base of the document that the user named. */
export function rootBase(
  catalogue: Catalogue,
  claimed: string | undefined,
  references: readonly string[],
): Base | Promise<Base> {
  const { root, request } = catalogue;
  return request.baseUrl ? Base.given(root.name, request.baseUrl) : Base.of(root, claimed, references, catalogue);
}

async function exists(url: string, { session, signal }: ListContext): Promise<boolean> {
  if (!isValidUrl(url)) return false;
  try {
    (await probe(session, { url }, { signal, firstBytes: 1 })).reply.close();
    return true;
  } catch (error) {
    if (isFirmRefusal(error) || hasCode(error, 'not_found')) return false;
    throw error;
  }
}
