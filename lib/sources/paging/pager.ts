// Decides, at the end of each page of a list, where the next one is, or whether the list is whole.
import { RangehaulError } from '../../errors.js';
import { type Paging, pagingOf } from '../../job/list-options.js';
import type { CheckedRequest } from '../../job/request.js';
import { grouped } from '../../text.js';
import { objectIn } from '../json.js';
import type { Envelope } from '../lists/list.js';
import type { OpenList } from '../lists/open.js';
import { quoted } from '../messages.js';
import type { ListedFile } from '../source.js';
import { firstToken, type Lead, leadOf, withoutSourceQuery, withSourceQuery, withToken } from './next-page.js';
import { linkWithinHost } from './same-host.js';
import { type Count, largest, type PageSigns, signsOf } from './signs.js';
import { fileKey, PageTrail, type SavedTrail } from './trail.js';

/** So many of one page's files, and of all pages' together, are remembered to find those that come twice. */
const KEYS_OF_A_PAGE = 10_000;
const KEYS_OF_A_LIST = 1_000_000;

interface Counts {
  pages: number;
  entries: number;
  /** The most that any page has stated. */
  statedPages?: Count | undefined;
  statedEntries?: Count | undefined;
  /** Where the first page had its entries. */
  within?: string | undefined;
}

/** A page after the first, and what came before it. Cursors hold it. It has a `url` or a `token`. */
export interface LaterPage extends Counts {
  /** As `withoutSourceQuery` gives it. */
  url?: string;
  token?: string;
  trail: SavedTrail;
}

export class Pager {
  /** Pages are counted or offset, so the list ends with an empty one. */
  readonly endsEmpty: boolean;
  readonly #first: OpenList;
  readonly #source: string;
  readonly #paging: Paging | undefined;
  readonly #trail: PageTrail;
  readonly #earlierKeys = new Set<string>();
  #keys: string[] = [];
  #files = 0;
  #bytes = 0;
  #counts: Counts;
  /** What was sent for the page that is being read. */
  #token: string | undefined;

  constructor(first: OpenList, request: CheckedRequest, resumed: LaterPage | undefined) {
    const paging = pagingOf(request);
    const advice = paging?.to && `Check that the server takes ${quoted(paging.to.name)}, or correct --next-param.`;
    this.endsEmpty = paging?.from === 'page' || paging?.from === 'offset';
    this.#first = first;
    this.#source = first.url ?? '';
    this.#paging = paging;
    this.#trail = new PageTrail(first.name, resumed?.trail, advice);
    this.#counts = resumed ?? { pages: 0, entries: 0 };
    this.#token = resumed ? resumed.token : paging && firstToken(paging, this.#source, request.headers);
    if (!resumed && first.document) this.#trail.notePlace(first.document.url.href);
  }

  requestFor({ url = '', token }: LaterPage): { url: string; headers?: Record<string, string> } {
    const to = this.#paging?.to;
    return to && token !== undefined ? withToken(this.#source, to, token) : { url: withSourceQuery(url, this.#source) };
  }

  /** Takes note of files of the page that is being read. It rejects a page of another shape, which may be an error. */
  add(page: OpenList, { within = '.[]' }: Envelope, files: readonly ListedFile[]): void {
    const expected = this.#counts.within;
    if (expected && within !== expected)
      throw notAPage(page, 'lacks the array in which the first page has its entries');
    this.#files += files.length;
    for (const { size = Number.NaN } of files) this.#bytes += size;
    if (this.#keys.length < KEYS_OF_A_PAGE) this.#keys.push(...files.map(fileKey));
  }

  /** Ends a page. Gives nothing if the list is whole, and rejects if it has more that cannot be read. */
  turn(page: OpenList, envelope: Envelope): LaterPage | undefined {
    const isFirst = this.#counts.pages === 0;
    const fields = objectIn(envelope.document);
    // A `total` that is the sum of the listed sizes counts bytes.
    const { total, ...others } = fields;
    const signs = signsOf(page.document, isFirst && total === this.#bytes ? others : fields, envelope.entriesAt);
    const entryCount = envelope.entries ?? this.#files;
    // Beside a list's only entries, such a field may be about anything.
    if (signs.error && (!isFirst || entryCount === 0)) throw notAPage(page, `reports a failure in ${signs.error}`);
    if (isFirst) this.#countSkipped(entryCount);
    const counts = this.#count(signs, envelope, entryCount);
    const lead = leadOf(this.#paging, { page, envelope, signs, entryCount, token: this.#token });
    if (lead.kind === 'end') return void this.#assertWhole(lead, signs, isFirst);
    // Some servers lead to a next page for ever. An empty page's own count cannot be merely that of its entries.
    const isCounted = (signs.entries ?? signs.pages) !== undefined;
    if (entryCount === 0 && (signs.isLast || isCounted) && !shortfall(counts)) return undefined;
    const place = this.#placeOf(lead, page);
    return { ...counts, ...place, trail: this.#trail.saved };
  }

  /** A source such as `?offset=500` leaves out the entries before it, which a stated total still counts. */
  #countSkipped(pageLength: number): void {
    // An offset of 1 may be the first entry's.
    const start = Number(this.#token);
    if (!this.endsEmpty || !(start > 1)) return;
    const pages = this.#paging?.from === 'page' ? start - 1 : 0;
    this.#counts = { pages, entries: pages > 0 ? pages * pageLength : start };
  }

  #count(signs: PageSigns, envelope: Envelope, entryCount: number): Counts {
    const keys = envelope.keys ?? this.#keys;
    this.#trail.notePage(keys, this.#files > 0);
    // An entry that is on two pages has pushed another out.
    const repeated = keys.filter((key) => this.#earlierKeys.has(key)).length;
    if (this.#earlierKeys.size < KEYS_OF_A_LIST) for (const key of keys) this.#earlierKeys.add(key);
    const { pages, entries, statedPages, statedEntries, within = envelope.within } = this.#counts;
    // The empty page after the last is not among those that a server counts.
    const pagesRead = this.endsEmpty && entryCount === 0 && pages > 0 ? 0 : (envelope.pages ?? 1);
    this.#counts = {
      pages: pages + pagesRead,
      entries: entries + Math.max(0, entryCount - repeated),
      statedPages: largest([statedPages, signs.pages]),
      statedEntries: largest([statedEntries, signs.entries]),
      within,
    };
    [this.#keys, this.#files] = [[], 0];
    return this.#counts;
  }

  /** Once `next` has led to a page, other cursors in a reply say nothing. Until then it may name the wrong one. */
  #assertWhole({ isAbsent }: Extract<Lead, { kind: 'end' }>, signs: PageSigns, isFirst: boolean): void {
    const paging = this.#paging;
    const isProven = paging !== undefined && (this.endsEmpty || !isFirst);
    const more = isProven ? signs.moreFlag : signs.more;
    const unfollowed = paging ? 'but --next leads to none' : 'but not its URL';
    const problem = more ? `${more} shows a next page, ${unfollowed}` : shortfall(this.#counts);
    if (problem) throw incompleteList(this.#first, problem);
    if (isFirst && isAbsent && paging && 'name' in paging && !signs.isLast && !signs.entries && !signs.pages)
      this.#first.warn(`Its reply has no ${quoted(paging.name)}, so it is taken as the only page. Check --next.`);
  }

  #placeOf(lead: Exclude<Lead, { kind: 'end' }>, { document }: OpenList): Pick<LaterPage, 'url' | 'token'> {
    if (lead.kind === 'unusable') throw incompleteList(this.#first, lead.problem);
    if (lead.kind === 'token') {
      this.#trail.notePlace(lead.token);
      this.#token = lead.token;
      return { token: lead.token };
    }
    const url = linkWithinHost(lead.reference, document, this.#source);
    if (typeof url !== 'string') throw incompleteList(this.#first, `${lead.sign} ${url.problem}`);
    this.#trail.notePlace(url);
    return { url: withoutSourceQuery(url, this.#source) };
  }
}

function shortfall({ pages, entries, statedPages, statedEntries }: Counts): string | undefined {
  const compare = (stated: Count | undefined, found: number, things: string): string | undefined =>
    stated && stated.value > found
      ? `${stated.sign} counts ${grouped(stated.value)} ${things}, and only ${grouped(found)} could be read`
      : undefined;
  return compare(statedPages, pages, 'pages') ?? compare(statedEntries, entries, 'entries');
}

export function notAPage({ name }: OpenList, problem: string): RangehaulError {
  return new RangehaulError('invalid_list', `${name} ${problem}. Try again later.`);
}

export function incompleteList({ name }: { name: string }, problem: string): RangehaulError {
  const paging = 'Say how its pages follow each other with --next and --next-param';
  const remedy = `${paging}, or pass --next none to take one page and delete nothing.`;
  return new RangehaulError('invalid_list', `${name} is not the whole list: ${problem}. ${remedy}`);
}
