// Makes sure that a listing in pages comes to an end. Lists and dataset hosts share it.
import { RangehaulError } from '../../errors.js';
import { shortHash } from '../../job/rows.js';
import { sourceIdOf } from '../../origin/url.js';
import { grouped } from '../../text.js';
import { MAX_EMPTY_PAGES } from '../limits.js';
import type { ListedFile } from '../source.js';

/** A cursor must stay small, so a later invocation knows only the latest pages. */
const SAVED_DIGESTS = 100;

/** What a cursor keeps of a trail. */
export interface SavedTrail {
  emptyPages?: number | undefined;
  digests?: string[];
}

/** The pages that a listing has read. It rejects one that loops, repeats, or follows too many empty ones. */
export class PageTrail {
  /** Since the last page that had a file. */
  emptyPages: number;
  readonly #name: string;
  readonly #advice: string;
  readonly #seen: Set<string>;
  readonly #latest: string[];

  /**
   * @param name The listing, as the subject of a sentence.
   * @param advice What to do about a page that comes twice.
   */
  constructor(name: string, { emptyPages = 0, digests = [] }: SavedTrail = {}, advice = 'Try again later.') {
    this.#advice = advice;
    this.#name = name;
    this.emptyPages = emptyPages;
    this.#seen = new Set(digests);
    this.#latest = [...digests];
  }

  get saved(): SavedTrail {
    return { emptyPages: this.emptyPages, digests: [...this.#latest] };
  }

  /** @param keys One for each of a page's entries, such as its `fileKey`. */
  notePage(keys: readonly string[], hasFiles = keys.length > 0): void {
    this.emptyPages = hasFiles ? 0 : this.emptyPages + 1;
    if (keys.length > 0) this.#assertNew(keys.toSorted().join('\n'), 'repeats the files of an earlier page');
    if (this.emptyPages <= MAX_EMPTY_PAGES) return;
    const problem = `has more than the limit of ${grouped(MAX_EMPTY_PAGES)} pages in a row with no file, and may never end.`;
    throw new RangehaulError('limit_exceeded', `${this.#name} ${problem} Try again later, or sync a part of it.`);
  }

  /** @param place Any JSON value that says where a page is, such as its URL or a token. */
  notePlace(place: unknown): void {
    this.#assertNew(JSON.stringify(place), 'leads back to an earlier page, and would never end');
  }

  #assertNew(text: string, problem: string): void {
    const digest = shortHash(text).slice(0, 16);
    if (this.#seen.has(digest)) throw new RangehaulError('bad_response', `${this.#name} ${problem}. ${this.#advice}`);
    this.#seen.add(digest);
    if (this.#latest.push(digest) > SAVED_DIGESTS) this.#latest.shift();
  }
}

/** The same for a file that is listed again with a new signature. */
export function fileKey({ url, path = '' }: ListedFile): string {
  // `join` copies. A template would keep alive the whole text of the list that these were cut from.
  return [url.includes('?') ? sourceIdOf(url) : url, path].join(' ');
}
