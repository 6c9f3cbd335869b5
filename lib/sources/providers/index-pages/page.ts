// One directory index page, in HTML or in nginx's JSON or XML.
import { RangehaulError } from '../../../errors.js';
import { decodeOnce, redactUrl } from '../../../origin/url.js';
import { type DecodedText, NAME_THE_ENCODING } from '../../decode.js';
import { sameOrigin } from '../addresses.js';
import { hasCommonExtension, isFileName, isPageName } from '../file-names.js';
import { type Entries, entriesOf } from './entries.js';
import { type Html, scanHtml } from './html.js';
import { leadsOn } from './link.js';
import { isNginxData, nginxEntries } from './nginx.js';
import { columnsOf } from './row.js';
import { isParentLink, segmentsBelow, targetOf } from './target.js';

const INDEX_TITLE =
  /^(index of|directory listing|listing (of|directory)|files within|(ftp )?directory:? \/|catalog http)|contents of \/| - \/.*\/$/i;
/** Apache's and Caddy's. They show an index whose title was changed. */
const SORT_LINK = /^\?(C=[NMSD][;&]O=[AD]|[NMSD]=[AD]$|sort=namedirfirst)/;
/** Python's and Apache's. They show no sizes, but mark every folder. */
const PLAIN_LIST = /<title>Directory listing for \/|<\/h1>\s*<ul><li><a href="[^"]*"> /;
const NOTICE =
  /\b(maintenance|unavailable|offline|error|not found|denied|forbidden|expired|(sign|log) ?in|just a moment|too many requests|back soon)\b/i;
/** Words that no empty folder's page has, whatever frame the site puts around them. */
const PLAIN_NOTICE =
  /\b(session (has )?expired|(is|are|currently|temporarily) unavailable|(under|for) maintenance|(access|permission) denied|please (log|sign) ?in|error:)/i;
/** Go's file server has no title, and no link to the folder above. */
const BLANK_LIST = /^(<!doctype html>|<meta [^>]*>|\s)*<pre>\s*<\/pre>\s*$/i;

export interface IndexPage extends Entries {
  /** The URL that its entries are under. */
  folderUrl: string;
  title: string;
  /** It says that it is an index. */
  isDeclared: boolean;
  asksForPassword: boolean;
  /** It says that something is wrong, and links to no file. */
  isNotice: boolean;
  hasParentLink: boolean;
  /** It is a listing with nothing in it or around it. */
  isBlank: boolean;
  /** Why it may not show all of its entries, as the end of a sentence. */
  doubt: string | undefined;
}

/** What the pages above have shown. */
export interface Known {
  /** The URL is a folder's, with or without a slash. */
  isFolder?: boolean;
  marksFolders?: boolean;
}

/** @param address The page's, after redirects. */
export async function parseIndex(
  { text, isGarbled }: { text: string } & Pick<DecodedText, 'isGarbled'>,
  address: string,
  known: Known = {},
): Promise<IndexPage> {
  if (isNginxData(text)) {
    const flags = { isDeclared: true, asksForPassword: false, isNotice: false, hasParentLink: false, isBlank: false };
    const folderUrl = new URL('.', address).href;
    return { ...(await nginxEntries(text, folderUrl)), ...flags, folderUrl, title: '', doubt: undefined };
  }
  const html = await scanHtml(text, address);
  const { links, headings, asksForPassword } = html;
  const url = new URL(address);
  const isDeclared = headings.some((each) => INDEX_TITLE.test(each)) || links.some(({ href }) => SORT_LINK.test(href));
  const { base, folder } = folderOf(url, html, isDeclared, known);
  const marks = PLAIN_LIST.test(text.slice(0, 4096)) ? 'always' : known.marksFolders ? 'seen' : 'unseen';
  const found = entriesOf(links, { url, base, folder, isDeclared }, marks);
  if (found.entries.some((entry) => isGarbled(decodeOnce(entry.url)))) {
    const problem = `${redactUrl(address)} has a link that is not UTF-8.`;
    throw new RangehaulError('invalid_list', `${problem} ${NAME_THE_ENCODING}`);
  }
  return {
    ...found,
    folderUrl: folder.href,
    title: headings[0] ?? '',
    isDeclared,
    asksForPassword,
    isNotice: isNotice(html, found, folder, isDeclared),
    hasParentLink: links.some(isParentLink),
    isBlank: text.length < 500 && BLANK_LIST.test(text),
    doubt: doubtAbout(html, found),
  };
}

/** Adds the page that a reply's `Link: rel="next"` names. */
export function withNextLink(page: IndexPage, url: string | undefined): IndexPage {
  if (url === undefined || page.nextPages.some((next) => next.url === url)) return page;
  if (!sameOrigin(page.folderUrl, url)) return { ...page, doubt: 'has a next page on another host, which is not read' };
  return { ...page, nextPages: [...page.nextPages, { kind: 'page', url, key: url }] };
}

/** Some servers show the folder `/a/b/` at `/a/b`. At another such address is a page about `/a/`. */
function folderOf(url: URL, html: Html, isDeclared: boolean, known: Known): { base: URL; folder: URL } {
  const base = URL.parse(html.baseHref ?? '', url.href) ?? url;
  const name = decodeOnce(url.pathname.slice(url.pathname.lastIndexOf('/') + 1));
  if (name === '') return { base, folder: new URL('.', url) };
  const slashed = new URL(`${url.origin}${url.pathname}/`);
  const leadsInside = html.links.some((link) => {
    const target = targetOf(link, base);
    return target?.host === url.host && Boolean(segmentsBelow(slashed, target)?.length);
  });
  if (leadsInside) return { base, folder: slashed };
  const isTitled = html.headings.some((each) => each.replace(/\/$/, '').endsWith(`/${name}`));
  const isFolder = isDeclared && !isPageName(name) && (isTitled || known.isFolder);
  return isFolder ? { base: html.baseHref ? base : slashed, folder: slashed } : { base, folder: new URL('.', url) };
}

function isNotice(html: Html, { entries }: Entries, folder: URL, isDeclared: boolean): boolean {
  const { headings, text, links, refreshes } = html;
  if (entries.length === 0 && (refreshes || PLAIN_NOTICE.test(text))) return true;
  if (entries.length === 0 && !links.some(isParentLink) && NOTICE.test(text.replace(/\/\S*/g, ''))) return true;
  if (isDeclared || entries.some(({ name }) => isFileName(name))) return false;
  // A folder may be called `maintenance`, and its page after it.
  const names = decodeOnce(folder.pathname).split('/');
  return headings.some((heading) => NOTICE.test(names.reduce((rest, name) => rest.replace(name, ''), heading)));
}

function doubtAbout(html: Html, { entries, nextPages }: Entries): string | undefined {
  const { isCutShort, hasScript, links, unlinkedRows, saysPartial, offered } = html;
  if (isCutShort) return 'ends in the middle of its listing';
  if (nextPages.length === 0 && saysPartial) return 'says that it shows only some of its entries';
  if (nextPages.length === 0 && links.some(leadsOn)) return 'links to a next page, which is not read';
  if (offered.some((name) => !entries.some((entry) => `/${entry.name}`.endsWith(`/${name}`)))) {
    return 'offers files by a menu or a button, and does not link to them';
  }
  const hasUnlinkedFile = unlinkedRows.some((row) => {
    const { hasDate, hasSize } = columnsOf({ row, tail: '' });
    return (
      hasDate &&
      hasSize &&
      row.text.split('\t').some((cell) => /^\S+$/.test(cell.trim()) && hasCommonExtension(cell.trim()))
    );
  });
  if (hasUnlinkedFile) return 'shows files that it does not link to';
  const isBare = entries.length === 0 && !links.some(isParentLink);
  return hasScript && isBare ? 'links to no files, and may list them by a script' : undefined;
}
