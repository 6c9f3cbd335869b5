// `unpack`: each wanted archive of a listing becomes its members, and other files pass. The order of the listing is
// kept. Small archives are fetched ahead of their turn, so that their requests overlap.
//
// The listing's cursor is passed on once all archives before it are done. Of those after it, the job's own files show
// which are done, even if the source lists them in another order next time.

import { Scope } from '../signals.js';
import { PAGE_FILES } from '../sources/limits.js';
import type { ListedFile, ListedPage } from '../sources/source.js';
import type { SelectionContext } from './context.js';
import { type Archive, archiveIn } from './unpack/archive.js';
import { type Members, Unpacker } from './unpack/unpacker.js';

const MOST_AHEAD = 32;

/** A stretch of the listing: files that pass, perhaps to the end of a page, or one archive. */
type Stretch = ListedPage | Pending;

interface Pending {
  archive: Archive;
  /** Gives nothing if the archive must wait for its turn. */
  ahead: Promise<Members | undefined>;
  isSettled: boolean;
}

export async function* unpack(pages: AsyncIterable<ListedPage>, context: SelectionContext): AsyncGenerator<ListedPage> {
  const scope = new Scope(context.signal);
  const unpacker = new Unpacker({ ...context, signal: scope.signal });
  const queue = new LookAhead(stretchesOf(pages, unpacker, context), context);
  const page = new NextPage();
  try {
    for (let next = await queue.take(); next; next = await queue.take()) {
      if ('archive' in next) yield* addArchive(page, next, unpacker);
      else page.addPassing(next);
      if (page.isFull || !queue.hasReady) yield* page.turn();
    }
    yield* page.turn();
    queue.assertListedAll();
  } finally {
    scope.abort();
    scope.close();
    await queue.close().finally(() => unpacker.close());
  }
}

async function* addArchive(
  page: NextPage,
  { archive, ahead }: Pending,
  unpacker: Unpacker,
): AsyncGenerator<ListedPage> {
  let members = await ahead;
  if (!members) {
    yield* page.turn();
    members = await unpacker.inTurn(archive);
  }
  page.addMembers(members);
  for await (const files of members.more ?? []) {
    page.addPassing({ files });
    yield* page.turn();
  }
}

async function* stretchesOf(
  pages: AsyncIterable<ListedPage>,
  unpacker: Unpacker,
  context: SelectionContext,
): AsyncGenerator<Stretch> {
  for await (const { files, cursor } of pages) {
    const session = context.sessionFor(files);
    let passing: ListedFile[] = [];
    for (const file of files) {
      const archive = archiveIn(file, session, context.filters);
      if (!archive) passing.push(file);
      else {
        if (passing.length > 0) yield { files: passing };
        passing = [];
        const pending: Pending = { archive, ahead: unpacker.ahead(archive), isSettled: false };
        const settle = (): void => {
          pending.isSettled = true;
        };
        pending.ahead.then(settle, settle);
        yield pending;
      }
    }
    yield { files: passing, cursor };
  }
}

/** Reads the listing on while archives are under way, which starts the next ones. */
class LookAhead {
  readonly #stretches: AsyncGenerator<Stretch>;
  readonly #mostArchives: number;
  readonly #queue: Stretch[] = [];
  #end: { error?: unknown } | undefined;

  constructor(stretches: AsyncGenerator<Stretch>, { request }: SelectionContext) {
    this.#stretches = stretches;
    this.#mostArchives = Math.min(MOST_AHEAD, 2 * request.connections);
  }

  get hasReady(): boolean {
    const [first] = this.#queue;
    return first !== undefined && (!('archive' in first) || first.isSettled);
  }

  async take(): Promise<Stretch | undefined> {
    while (!this.#end && this.#wantsMore) {
      try {
        const { done, value } = await this.#stretches.next();
        if (done) this.#end = {};
        else this.#queue.push(value);
      } catch (error) {
        this.#end = { error };
      }
    }
    return this.#queue.shift();
  }

  /** A listing that breaks off throws here, so that what it gave before is not lost. */
  assertListedAll(): void {
    if (this.#end && 'error' in this.#end) throw this.#end.error;
  }

  async close(): Promise<void> {
    await Promise.allSettled(this.#queue.flatMap((each) => ('archive' in each ? each.ahead : [])));
    await this.#stretches.return(undefined);
  }

  get #wantsMore(): boolean {
    const archives = this.#queue.filter((each) => 'archive' in each).length;
    if (archives === 0) return this.#queue.length === 0;
    return archives < this.#mostArchives && this.#queue.length < 3 * this.#mostArchives;
  }
}

/** Gathers the members of several small archives, so that they are stored side by side. */
class NextPage {
  #cursor: string | undefined;
  #files: ListedFile[] = [];
  readonly #held: Members[] = [];

  get isFull(): boolean {
    return this.#files.length >= PAGE_FILES || this.#held.length >= MOST_AHEAD;
  }

  addPassing({ files, cursor }: ListedPage): void {
    this.#files = this.#files.concat(files);
    this.#cursor = cursor ?? this.#cursor;
  }

  addMembers(members: Members): void {
    this.#files = this.#files.concat(members.files);
    if (!members.more) this.#held.push(members);
  }

  /** Gives the page, unless it has nothing to say, and frees its members' memory once it has been taken in. */
  async *turn(): AsyncGenerator<ListedPage> {
    const page = { files: this.#files.splice(0), cursor: this.#cursor };
    this.#cursor = undefined;
    if (page.files.length > 0 || page.cursor !== undefined) yield page;
    for (const members of this.#held.splice(0)) await members.close();
  }
}
