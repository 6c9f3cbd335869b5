// From what a list says to a file that the engine can rely on.

import { checkFile } from '../../job/request-schema.js';
import { urlName } from '../../origin/announced.js';
import { decodeOnce, encodePath, isFetchable, isHttpUrl, isS3Url, MAX_URL_LENGTH, parseUrl } from '../../origin/url.js';
import { MAX_MIRRORS, MAX_PATH_LENGTH } from '../limits.js';
import { lineError, quoted } from '../messages.js';
import { resolveReference } from '../references.js';
import type { ListedFile } from '../source.js';
import { ANY_URL, isBareAddress } from './columns.js';
import type { Entry, List } from './list.js';
import { assertText } from './values.js';

/** Not a drive's letter, nor a name with a time of day in it. */
const HAS_SCHEME = /^[a-z][a-z\d+.-]+:(?!\d\d\b[^@]*$)/i;

export class EntryChecker {
  readonly #list: List;
  /** The folder that names are relative to, and a query that goes with each of them. */
  readonly #base: { folder: string; query: string } | undefined;
  /** The start of the last URL that was parsed. Most lists have one host, and parsing is most of a line's cost. */
  #knownStart = '\0';
  #knownHeaders = '';

  constructor(list: List) {
    this.#list = list;
    const [, path, query = ''] = /^([^?#]+)(\?[^#]*)?/.exec(list.baseUrl ?? list.url ?? '') ?? [];
    if (path === undefined) return;
    const isFolder = list.baseUrl !== undefined || /^\w+:\/\/[^/]*$/.test(path);
    this.#base = isFolder
      ? { folder: path.replace(/\/?$/, '/'), query }
      : { folder: path.slice(0, path.lastIndexOf('/') + 1), query: '' };
  }

  /** Gives nothing for a name that is plainly a folder's. */
  check(given: Entry): ListedFile | undefined {
    // A column called "path" or "file" may hold URLs.
    const entry = ANY_URL.test(given.path ?? '') ? { ...given, url: given.url ?? given.path, path: undefined } : given;
    if (entry !== given && entry.url !== given.path)
      this.#list.warn('Some values in the path column are URLs, so they are not used as file names.', { once: true });
    if (!entry.url && /(^\.|\/)$/.test(entry.path ?? '')) {
      this.#list.warn('Names that end in "/" are folders. Only the files in them that are listed too are fetched.', {
        once: true,
      });
      return undefined;
    }
    const { line, path, size, checksum, headers, pieces, columns, lastModifiedMs } = entry;
    if (path !== undefined) assertText(path, this.#list, line);
    if ((path?.length ?? 0) > MAX_PATH_LENGTH) this.#refuse(line, `A path may have ${MAX_PATH_LENGTH} characters.`);
    const [url, ...mirrors] = this.#urlsOf(entry);
    const file: ListedFile = { url: url as string };
    if (path) file.path = /[/\\]$/.test(path) ? path + (urlName(file.url) ?? '') : path;
    if (size !== undefined) file.size = size;
    if (checksum) file.checksum = checksum;
    if (mirrors.length > 0) file.mirrors = mirrors;
    if (headers) file.headers = this.#validHeaders(file.url, headers, line);
    if (pieces) file.pieces = pieces;
    if (columns) file.columns = columns;
    if (lastModifiedMs !== undefined) file.lastModifiedMs = lastModifiedMs;
    return file;
  }

  #urlsOf({ line, url, path, mirrors, mayBeId }: Entry): string[] {
    if (!url && !path) this.#refuse(line, 'This entry has no URL.');
    const first = url
      ? this.#absolute(url, line, mayBeId)
      : this.#relative(encodePath(path as string).replace(/^\/+/, ''), line);
    if (!mirrors) return [this.#valid(first, line)];
    const all = [...new Set([first, ...mirrors.map((mirror) => this.#absolute(mirror, line))])];
    const usable = all.filter(all.some(isHttpUrl) ? isHttpUrl : isFetchable);
    if (usable.length > 0 && usable.length < all.length)
      this.#list.warn('Mirrors that are not http(s) are left out.', { once: true });
    return (usable.length > 0 ? usable : all).slice(0, 1 + MAX_MIRRORS).map((each) => this.#valid(each, line));
  }

  #absolute(given: string, line: number, mayBeId = false): string {
    // As in a browser, a backslash before the query is a slash.
    const url = given.includes('\\') ? given.replace(/^[^?]*/, (path) => path.replaceAll('\\', '/')) : given;
    if (HAS_SCHEME.test(url) && !isBareAddress(url)) return url;
    const [, scheme, host] = /^(\w+:\/\/)([^/]+\/)/.exec(this.#base?.folder ?? '') ?? [];
    if (host?.includes('.') && url.startsWith(host)) return scheme + url;
    if (!this.#list.baseUrl && isBareAddress(url)) return this.#withScheme(url);
    // A row that says "Total" must not become a file.
    const isRelative = this.#list.baseUrl ? mayBeId || /[./?]/.test(url) : this.#base && /^\.{0,2}\//.test(url);
    if (isRelative) return this.#relative(url, line);
    return this.#refuse(line, `${quoted(url)} is not a URL. Give whole URLs, or --base-url for relative ones.`);
  }

  #withScheme(address: string): string {
    const scheme = /^[^/]*:(?!8?443\/)\d+\//.test(address) ? 'http' : 'https';
    this.#list.warn(
      `Addresses with no scheme are fetched by ${scheme}. For another, give the host's URL as --base-url.`,
      { once: true },
    );
    return `${scheme}://${address}`;
  }

  #relative(reference: string, line: number): string {
    if (!this.#base) {
      this.#refuse(line, 'This list has names but no URLs. Say where the files are with --base-url.');
    }
    const { folder, query } = this.#base;
    const isPlain = !/^\/|(^|\/)\.\.?(\/|$)/.test(reference);
    const url = isPlain ? folder + reference : resolveReference(folder, reference);
    // A key is written as it is.
    if (isS3Url(folder)) return isPlain ? folder + decodeOnce(reference) : url;
    return url.includes('?') || !url.startsWith(folder) ? url : url + query;
  }

  #valid(url: string, line: number): string {
    if (url.startsWith(this.#knownStart) && url.length <= MAX_URL_LENGTH && !/[^ -~]/.test(url)) return url;
    assertText(url, this.#list, line);
    if (ANY_URL.test(url) && !isFetchable(url)) {
      this.#refuse(
        line,
        `${quoted(url)} is not an http(s), s3, sftp or ftp(s) URL. Give the file's https address, or remove the line.`,
      );
    }
    this.#attempt(line, () => parseUrl(url));
    this.#knownStart = /^\w+:\/\/[^/?#]+\//.exec(url)?.[0] ?? this.#knownStart;
    return url;
  }

  #validHeaders(url: string, headers: Record<string, string>, line: number): Record<string, string> {
    const text = JSON.stringify(headers);
    if (text !== this.#knownHeaders) this.#attempt(line, () => checkFile({ url, headers }));
    this.#knownHeaders = text;
    return headers;
  }

  #attempt<T>(line: number, check: () => T): T {
    try {
      return check();
    } catch (error) {
      return this.#refuse(line, (error as Error).message);
    }
  }

  #refuse(line: number, problem: string): never {
    throw lineError(this.#list, line, problem);
  }
}
