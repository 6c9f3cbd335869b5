import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { Environment } from '../environment.js';
import { type Failure, RangehaulError, systemCode, toFailure } from '../errors.js';
import type { SourceFile } from '../job/request.js';
import { printable } from '../text.js';

/** Teaches rangehaul a dataset host. `Cursor` is any JSON value. */
export interface HostPlugin<Cursor = unknown> {
  /** Lower-case letters, digits and hyphens. A request's `format` can name it. */
  name: string;
  /** The most API requests a second that the host allows. Rate-limit headers are obeyed in any case. */
  requestsPerSecond?: number;
  /** Its pages are folders, so any number in a row may be empty or alike. The plugin must then detect loops itself. */
  walksFolders?: boolean;
  /** Its sizes may be out of date or of other bytes, so a file whose own reply states another size is accepted. */
  sizesAreHints?: boolean;
  /** Whether the source is one of this host's. It makes no request. */
  matches(source: string, env: HostContext['env']): boolean;
  /**
   * Yields the files a page at a time, in the same order on every run. The listing fails if it repeats a cursor or a
   * page, or has over 1,000 empty pages in a row.
   */
  list(source: string, host: HostContext<Cursor>): AsyncIterable<HostPage<Cursor>>;
}

export interface HostPage<Cursor = unknown> {
  files: HostFile[];
  /** All that `list` needs to go on after this page with the same version. It is stored, so keep secrets out. */
  cursor?: Cursor;
  /** As the plugin's `walksFolders`, for this page alone. */
  walksFolders?: boolean;
}

export interface HostFile extends SourceFile {
  /** The file cannot be had, and counts as failed. For a folder that cannot be listed, end its `path` in a slash. */
  failure?: Failure;
  /** Why the file is passed over. It counts as skipped. */
  skipReason?: string;
  /** Its link may lead to a page about the file, so HTML is refused unless the name is that of a page. */
  isUnvouched?: boolean;
  /** When it last changed, in epoch milliseconds. Give it only if the listing has the time and its zone. */
  lastModifiedMs?: number;
  /** The ETag that its URL answers with. Like a date, it spares an unchanged file its request, under `sizesAreHints`. */
  etag?: string;
}

export interface HostContext<Cursor = unknown> {
  /** The last cursor that was yielded, when a listing is taken up again. */
  cursor: Cursor | undefined;
  /** The request's `baseUrl`, without a closing slash. */
  baseUrl: string | undefined;
  /** The request's `headers`. They already go to the host of an http(s) source. */
  headers: Readonly<Record<string, string>>;
  /** The request's `encoding`: the code page of names that are not UTF-8. */
  encoding?: string;
  /** Read a token here, and add it to the `headers` of your requests and files. */
  env: Environment;
  signal: AbortSignal;
  /** A GET with the job's retries, redirects and limits. It rejects unless the status is 200 or accepted. */
  get(url: string, options?: HostRequest): Promise<HostReply>;
  /** The same, for when only the JSON matters. */
  getJson<T = unknown>(url: string, options?: HostRequest): Promise<T>;
  /** Asks for a file's first byte, to learn its name, size and type. */
  probe(url: string, options?: Pick<HostRequest, 'headers'>): Promise<HostProbe>;
  /** Whether rangehaul adds credentials of its own to requests for this URL: from .netrc, a secret or a function. */
  hasCredentialsFor(url: string): Promise<boolean>;
  /** Whether a file at this path is of any use to the job. It is only for saving requests: any file may be yielded. */
  wants(path: string): boolean;
  /** Whether a folder, with no closing slash, may hold a wanted file. Ask before listing it, and skip it if not. */
  wantsFolder(path: string): boolean;
  /** Whether some folder under this one may be unwanted. The root is ''. If not, list all below it in one go. */
  mayRuleOutBelow(folder: string): boolean;
  /**
   * With `mayLackFiles`, the run deletes nothing. Set `once` if the user need not act: later runs into the same
   * destination then show the message as a note, and not as a warning.
   */
  warn(message: string, meaning?: { mayLackFiles?: boolean; once?: boolean }): void;
}

export interface HostRequest {
  /** They do not follow a redirect to another host. */
  headers?: Record<string, string>;
  /** Error statuses to return rather than reject. */
  accept?: readonly number[];
}

export interface HostReply {
  /** After redirects. */
  url: string;
  status: number;
  /** Names are lower case. */
  headers: Readonly<Record<string, string | undefined>>;
  body: Uint8Array;
  /** The URL in `Link: rel="next"`. */
  next: string | undefined;
  json<T = unknown>(): T;
}

export interface HostProbe extends Pick<HostReply, 'url' | 'headers'> {
  /** From Content-Disposition. */
  fileName: string | undefined;
  size: number | undefined;
  firstByte: number | undefined;
}

/** @param origin Where it came from, for the message. */
export function checkPlugin(plugin: unknown, origin: string): HostPlugin {
  const refuse = (problem: string): never => {
    throw new RangehaulError('invalid_request', `${origin} is not a host plugin: ${problem}`, { field: 'plugins' });
  };
  if (typeof plugin !== 'object' || plugin === null) refuse('it must be an object with name, matches and list.');
  const { name, matches, list, requestsPerSecond = 1 } = plugin as Partial<HostPlugin>;
  if (typeof name !== 'string' || !/^[a-z\d][a-z\d-]{0,63}$/.test(name)) {
    refuse('give it a name of lower-case letters, digits and hyphens.');
  }
  if (typeof matches !== 'function') refuse('give it a function matches(source).');
  if (typeof list !== 'function') refuse('give it an async generator list(source, host).');
  if (typeof requestsPerSecond !== 'number' || !(requestsPerSecond > 0)) refuse('requestsPerSecond must be above 0.');
  return plugin as HostPlugin;
}

/** Runs the ES module at this path, and gives its default export. */
export async function loadPlugin(path: string): Promise<HostPlugin> {
  const { href } = pathToFileURL(resolve(path));
  const module: { default?: unknown } = await import(href).catch((cause: unknown) => {
    const reason = toFailure(cause).message;
    const remedy =
      systemCode(cause) === 'ERR_MODULE_NOT_FOUND'
        ? 'Check its path and its imports.'
        : 'It must be an ES module in JavaScript, such as an .mjs file.';
    const message = printable(`The plugin ${path} cannot be loaded (${reason.split('\n', 1)[0]}). ${remedy}`);
    throw new RangehaulError('invalid_request', message, { cause, field: 'plugins' });
  });
  return checkPlugin(module.default, `The default export of ${printable(path)}`);
}
