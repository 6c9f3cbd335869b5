// A folder of an SFTP or FTP server, and all below it.

import { isUtf8 } from 'node:buffer';
import { concurrently } from '../../concurrently.js';
import { hasCode, toFailure } from '../../errors.js';
import { HostDown, LoginRefused } from '../../origin/faults.js';
import { type FolderListing, LISTING_TYPE, STAT_TYPE, type Stat } from '../../origin/protocols/connection.js';
import { isFileServerUrl, percentDecoded, redactUrl, withoutLogin } from '../../origin/url.js';
import { decodeName, grouped } from '../../text.js';
import { nameReaderOf } from '../code-page.js';
import { pastLimit, readAhead, stopsCrawl } from '../crawl.js';
import { MAX_CRAWL_DEPTH, MAX_CRAWL_FOLDERS } from '../limits.js';
import type { HostContext, HostFile, HostPage, HostPlugin } from '../plugin.js';
import { unlistedFolder } from './unlisted.js';

/** How many folders of one parent are being listed at once, and how many of its links are being looked at. */
const AT_ONCE = 6;

/** The escaped names that lead to the last folder whose files were given. Folders are walked depth first, by name. */
type Cursor = string[];

type Entry = FolderListing['entries'][number] & Pick<HostFile, 'failure' | 'skipReason'>;

interface Place {
  /** Ends in a slash. */
  url: string;
  names: string[];
  /** The real paths of the folders that lead to it. */
  above: string[];
  pathOf(names: readonly string[]): string;
}

export const folderTree: HostPlugin<Cursor> = {
  name: 'folder',
  walksFolders: true,
  sizesAreHints: true,
  matches: isFileServerUrl,
  async *list(source, host) {
    // The session has the password, so the files' URLs need not.
    const url = withoutLogin(source.trim()).replace(/\/?$/, '/');
    const pathOf = await pathDecoder(host.encoding);
    const root = await ask<FolderListing>(url, LISTING_TYPE, host);
    let folders = 0;
    for await (const page of walk({ url, names: [], above: [], pathOf }, root, host, host.cursor)) {
      if (page.cursor && ++folders > MAX_CRAWL_FOLDERS) throw pastLimit(`${grouped(MAX_CRAWL_FOLDERS)} folders`, url);
      yield page;
    }
  },
};

/** @param done The cursor's names below this folder, if the cursor is at or below it. */
async function* walk(
  place: Place,
  { entries, realPath }: FolderListing,
  host: HostContext,
  done: Cursor | undefined,
): AsyncGenerator<HostPage<Cursor>> {
  const { url, names, pathOf } = place;
  entries.sort((a, b) => (a.name < b.name ? -1 : 1));
  const pathTo = (name: string): string => pathOf([...names, name]);
  const links = entries.filter(
    ({ kind, name }) => kind === 'link' && (host.wantsFolder(pathTo(name)) || host.wants(pathTo(name))),
  );
  await concurrently(
    links,
    AT_ONCE,
    async (link) => void Object.assign(link, await follow(urlIn(url, link.name), host)),
  );
  const [resumeAt = '', ...below] = done ?? [];
  // A link that fails now may have been a folder when the crawl first came by, and not have been walked yet.
  const files = entries
    .filter(({ kind, name, failure }: Entry) => (done ? failure && name >= resumeAt : kind !== 'folder'))
    .map((entry) => fileOf(place, entry, host));
  if (!done) yield { files, cursor: names };
  else if (files.length > 0) yield { files };

  const above = [...place.above, realPath];
  const children = entries
    .filter(({ kind, name }) => kind === 'folder' && name >= resumeAt && host.wantsFolder(pathTo(name)))
    .map(({ name }) => ({ url: `${urlIn(url, name)}/`, names: [...names, name], above, pathOf }));
  for await (const [child, listing] of readAhead(children, AT_ONCE, (each) =>
    ask<FolderListing>(each.url, LISTING_TYPE, host),
  )) {
    const isResumed = child.names.at(-1) === resumeAt;
    if (listing instanceof Error) {
      if (isResumed || endsListing(listing, host)) throw listing;
      yield { files: [unlistedFolder(child.url, pathOf(child.names), listing, host)] };
    } else if (above.some((path) => `${path}/`.startsWith(listing.realPath.replace(/\/?$/, '/')))) {
      host.warn(`${redactUrl(child.url)} leads back to a folder above it, and is left out.`, { once: true });
    } else if (child.names.length > MAX_CRAWL_DEPTH) throw pastLimit(`${MAX_CRAWL_DEPTH} levels of folders`, child.url);
    else yield* walk(child, listing, host, isResumed ? below : undefined);
  }
}

async function ask<T>(url: string, accept: string, host: HostContext): Promise<T> {
  return (await host.get(url, { headers: { accept } })).json<T>();
}

async function follow(url: string, host: HostContext): Promise<Partial<Entry>> {
  try {
    return { sizeBytes: undefined, modifiedMs: undefined, ...(await ask<Stat>(url, STAT_TYPE, host)) };
  } catch (error) {
    if (endsListing(error, host)) throw error;
    return hasCode(error, 'not_found')
      ? { skipReason: 'It is a symbolic link whose target is missing or cannot be read.' }
      : { failure: toFailure(error) };
  }
}

/** The fault is not one folder's own. */
function endsListing(error: unknown, host: HostContext): boolean {
  return stopsCrawl(error, host) || error instanceof HostDown || error instanceof LoginRefused;
}

function fileOf(place: Place, entry: Entry, host: HostContext): HostFile {
  const { name, kind, sizeBytes, modifiedMs, failure, skipReason } = entry;
  const [url, path] = [urlIn(place.url, name), place.pathOf([...place.names, name])];
  // It may be a folder, whose files must not be taken for gone.
  if (failure) return host.wantsFolder(path) ? unlistedFolder(url, path, failure, host) : { url, path, failure };
  if (kind === 'file') return { url, path, size: sizeBytes, lastModifiedMs: modifiedMs };
  // An unwanted link is not followed. It is still listed, because it may be a marker such as _SUCCESS.
  if (kind === 'link' && !skipReason && !host.wants(path)) return { url, path };
  return { url, path, skipReason: skipReason ?? 'It is a pipe or a device, and not a file.' };
}

/** Straight after an SFTP server's name, `~` would mean the home folder. */
function urlIn(folder: string, name: string): string {
  return name === '~' && /^sftp:\/\/[^/]*\/$/i.test(folder) ? `${folder}./~` : folder + name;
}

/** A name that is valid UTF-8 stays so, since a server may hold both kinds. */
async function pathDecoder(encoding: string | undefined): Promise<Place['pathOf']> {
  const read = encoding === undefined ? decodeName : await nameReaderOf(encoding);
  const decode = (bytes: Buffer): string => (isUtf8(bytes) ? decodeName(bytes) : read(bytes));
  return (names) => names.map((name) => decode(percentDecoded(name))).join('/');
}
