// A tree of directory index pages.

import { Readable } from 'node:stream';
import { RangehaulError, toFailure } from '../../errors.js';
import { isLongPause } from '../../origin/retry.js';
import { redactUrl } from '../../origin/url.js';
import { grouped, printable } from '../../text.js';
import { decoded } from '../decode.js';
import { MAX_CRAWL_DEPTH } from '../limits.js';
import type { HostContext, HostPage, HostPlugin } from '../plugin.js';
import { type IndexEntry, type IndexPage, parseIndex } from './index-page.js';

/** How many folders of one parent are being fetched at once. */
const READ_AHEAD = 6;
/** A folder that looks the same this many times inside itself is a link to itself. Systems follow 32 links or more. */
const LOOP_PROOF = 24;
const MAX_FOLDERS = 1_000_000;

/** The names that lead to the last folder whose files were given. Folders are walked depth first, by name. */
type Cursor = string[];

interface Folder {
  names: string[];
  page: IndexPage;
  parent: Folder | undefined;
}

/** The root has been read already, to see what the source is. */
export function indexTree(root: IndexPage, encoding: string | undefined): HostPlugin<Cursor> {
  return {
    name: 'index',
    matches: () => true,
    list: (_, host) => new Crawl(host, encoding).walk({ names: [], page: root, parent: undefined }, host.cursor),
  };
}

class Crawl {
  readonly #host: HostContext;
  readonly #encoding: string | undefined;
  #folders = 0;

  constructor(host: HostContext, encoding: string | undefined) {
    this.#host = host;
    this.#encoding = encoding;
  }

  /** @param done The cursor's names below this folder, if the cursor is at or below it. */
  async *walk(folder: Folder, done: Cursor | undefined): AsyncGenerator<HostPage<Cursor>> {
    const { names, page } = folder;
    const pathOf = (name: string): string => [...names, name].join('/');
    if (!done) {
      const files = page.entries.filter(({ isFolder }) => !isFolder);
      yield { files: files.map(({ name, url, size }) => ({ url, path: pathOf(name), size })), cursor: names };
    }
    const [resumeAt = '', ...below] = done ?? [];
    const children = page.entries.filter(({ name, isFolder }) => isFolder && name >= resumeAt);
    if (children.length > 0) this.#assertWithinLimits(folder, children.length);
    const reading: Promise<IndexPage | Error>[] = [];

    for (const [index, { name, url }] of children.entries()) {
      const ahead = children.slice(index + reading.length, index + READ_AHEAD);
      reading.push(...ahead.map((entry) => this.#read(entry.url).catch((error: Error) => error)));
      const result = (await reading.shift()) as IndexPage | Error;
      if (result instanceof Error) {
        if (this.#host.signal.aborted || isLongPause(result) || name === resumeAt) throw result;
        const { code, message } = toFailure(result);
        const failure = { code, message: `The folder ${printable(pathOf(name))} cannot be listed. ${message}` };
        // A filter may hide the failure, though the folder has files that it would let through.
        this.#host.warn(failure.message);
        yield { files: [{ url, path: `${pathOf(name)}/`, failure }] };
        continue;
      }
      const child = { names: [...names, name], page: result, parent: folder };
      if (await this.#isLoop(child))
        this.#host.warn(`${redactUrl(url)} leads back to a folder above it, and is left out.`);
      else yield* this.walk(child, name === resumeAt ? below : undefined);
    }
  }

  #assertWithinLimits({ names, page }: Folder, children: number): void {
    this.#folders += children;
    const [isTooDeep, isTooWide] = [names.length >= MAX_CRAWL_DEPTH, this.#folders > MAX_FOLDERS];
    if (!isTooDeep && !isTooWide) return;
    const limit = isTooDeep ? `${MAX_CRAWL_DEPTH} levels of folders` : `${grouped(MAX_FOLDERS)} folders`;
    const where = redactUrl(page.folderUrl).slice(0, 300);
    throw new RangehaulError('limit_exceeded', `An index may have ${limit}, and ${where} has more. Sync a part of it.`);
  }

  async #read(url: string): Promise<IndexPage> {
    const reply = await this.#host.get(url);
    const name = redactUrl(reply.url);
    let text = '';
    const charsets = { given: this.#encoding, contentType: reply.headers['content-type'] };
    for await (const chunk of decoded(Readable.from([reply.body]), name, charsets)) text += chunk;
    const page = await parseIndex(text, reply.url);
    if (page.isDeclared) return page;
    const isElsewhere = !reply.url.split('?', 1)[0]?.match(/\/(index\.\w+)?$/);
    if (page.asksForPassword || isElsewhere || !/^\s*</.test(text)) {
      throw new RangehaulError('error_page', `${name} is not a directory index. It may need a login.`);
    }
    if (page.entries.length === 0) this.#host.warn(`${name} is a page that links to no files.`);
    return page;
  }

  /** Real folders can look alike, but only a link to a parent can be followed again and again. */
  async #isLoop({ page, parent }: Folder): Promise<boolean> {
    for (let above = parent; above; above = above.parent) {
      const { folderUrl, entries } = above.page;
      if (folderUrl === page.folderUrl) return true;
      if (!page.folderUrl.startsWith(folderUrl) || !areAlike(entries, page.entries)) continue;
      const deep = await this.#read(folderUrl + page.folderUrl.slice(folderUrl.length).repeat(LOOP_PROOF)).catch(
        (error) => {
          if (this.#host.signal.aborted || isLongPause(error)) throw error;
        },
      );
      return deep !== undefined && areAlike(entries, deep.entries);
    }
    return false;
  }
}

function areAlike(these: readonly IndexEntry[], those: readonly IndexEntry[]): boolean {
  return (
    these.length === those.length &&
    these.every(({ name, size }, at) => name === those[at]?.name && size === those[at]?.size)
  );
}
