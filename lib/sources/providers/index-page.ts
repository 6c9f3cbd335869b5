// One directory index page, in HTML or in nginx's JSON.
import { RangehaulError } from '../../errors.js';
import { decodeOnce, redactUrl } from '../../origin/url.js';

/** HTML leaves tags unclosed, so this is far above the nesting of any page. */
const MAX_OPEN_TAGS = 5000;
const MAX_TEXT_LENGTH = 200;
const INDEX_TITLE = /^\s*(index of|directory listing|listing of)\b| - \/.*\/\s*$/i;
/** nginx's columns. Other servers round their sizes, and nginx shows a unit whenever it does. */
const NGINX_SIZE = /^ +\d\d-[A-Z][a-z]{2}-\d{4} \d\d:\d\d +(\d{1,15})\r?\n/;
const NO_SIZE = /^[^\n]*\d\d:\d\d +- *(\r?\n|$)/;
const NGINX_JSON =
  /^\s*\[\s*\{\s*"name"\s*:\s*"(?:[^"\\]|\\.){1,2000}"\s*,\s*"type"\s*:\s*"(file|directory|other)"\s*,\s*"mtime"/;

export interface IndexEntry {
  name: string;
  /** A folder's ends with a slash. */
  url: string;
  isFolder: boolean;
  size: number | undefined;
}

export interface IndexPage {
  /** The URL that its entries are under. */
  folderUrl: string;
  /** By name. */
  entries: IndexEntry[];
  /** It says that it is an index. */
  isDeclared: boolean;
  asksForPassword: boolean;
}

interface Link {
  href: string;
  text: string;
  /** The text that follows it. */
  tail: string;
}

export function isJsonIndex(head: string): boolean {
  return NGINX_JSON.test(head);
}

/** @param url The page's, after redirects. */
export async function parseIndex(text: string, url: string): Promise<IndexPage> {
  if (/^\s*\[/.test(text)) return parseJsonIndex(text, url);
  const { links, baseHref, title, asksForPassword } = await scan(text, url);
  const folder = new URL('.', url);
  const base = URL.parse(baseHref ?? '', url) ?? folder;
  const entries = new Map<string, IndexEntry>();
  for (const link of links) {
    const entry = entryOf(link, base, folder);
    if (!entry) continue;
    // An icon and a name may both link to one entry.
    const earlier = entries.get(entry.name);
    if (!earlier?.isFolder) entries.set(entry.name, { ...entry, size: entry.size ?? earlier?.size });
  }
  return {
    folderUrl: folder.href,
    entries: byName([...entries.values()]),
    isDeclared: INDEX_TITLE.test(title),
    asksForPassword,
  };
}

function byName(entries: IndexEntry[]): IndexEntry[] {
  return entries.sort((a, b) => (a.name < b.name ? -1 : Number(a.name > b.name)));
}

async function scan(
  html: string,
  url: string,
): Promise<{ links: Link[]; baseHref: string | undefined; title: string; asksForPassword: boolean }> {
  const { Parser } = await import('htmlparser2');
  const found = { links: [] as Link[], baseHref: undefined as string | undefined, title: '', asksForPassword: false };
  let inside: 'title' | 'text' | 'tail' | undefined;
  let openTags = 0;
  const parser = new Parser({
    onopentag(tag, { href, type }) {
      if (++openTags > MAX_OPEN_TAGS) {
        throw new RangehaulError('limit_exceeded', `${redactUrl(url)} nests its tags more than ${MAX_OPEN_TAGS} deep.`);
      }
      if (tag === 'base') found.baseHref ??= href;
      if (tag === 'input' && type?.toLowerCase() === 'password') found.asksForPassword = true;
      if (tag === 'title' && found.title === '') inside = 'title';
      if (tag !== 'a') return;
      inside = href === undefined ? undefined : 'text';
      if (href !== undefined) found.links.push({ href, text: '', tail: '' });
    },
    ontext(text) {
      const link = found.links.at(-1);
      if (inside === 'title') found.title = (found.title + text).slice(0, MAX_TEXT_LENGTH);
      else if (link && inside === 'text') link.text = (link.text + text.trim()).slice(-MAX_TEXT_LENGTH);
      else if (link && inside === 'tail') link.tail = (link.tail + text).slice(0, MAX_TEXT_LENGTH);
    },
    onclosetag(tag) {
      openTags--;
      if (tag === 'title' && inside === 'title') inside = undefined;
      if (tag === 'a' && inside === 'text') inside = 'tail';
    },
  });
  parser.end(html);
  return found;
}

/** A link is an entry only if it leads one level down, with no query. Its name is in the href: link text gets cut. */
function entryOf({ href, text, tail }: Link, base: URL, folder: URL): IndexEntry | undefined {
  const target = URL.parse(href.replaceAll('\\', '%5C'), base.href);
  if (!target || target.origin !== folder.origin || target.search !== '' || /^\s*(#|$)/.test(href)) return undefined;
  const [, parent = '', segment, slash] = /^(.*\/)([^/]+)(\/?)$/.exec(target.pathname) ?? [];
  if (!segment || decodeOnce(parent) !== decodeOnce(folder.pathname)) return undefined;
  if (href.includes('\uFFFD')) {
    const problem = 'has a link in a code page that it does not name. Name it with --encoding, such as windows-1252.';
    throw new RangehaulError('invalid_list', `${redactUrl(folder.href)} ${problem}`);
  }
  const name = decodeOnce(segment);
  // Some servers show a folder's slash only in the text, or not at all.
  const isFolder = slash === '/' || text.endsWith('/') || (!name.includes('.') && NO_SIZE.test(tail));
  const [, size] = (isFolder ? undefined : NGINX_SIZE.exec(tail)) ?? [];
  return { name, url: folder.href + segment + (isFolder ? '/' : ''), isFolder, size: size ? Number(size) : undefined };
}

function parseJsonIndex(text: string, url: string): IndexPage {
  const folderUrl = new URL('.', url).href;
  try {
    const items = JSON.parse(text) as { name: string; type: string; size?: number }[];
    const entries = items
      .filter(({ name, type }) => type !== 'other' && !/^\.{0,2}$|\//.test(name.toString()))
      .map(({ name, type, size }) => {
        const isFolder = type === 'directory';
        const entryUrl = folderUrl + encodeURIComponent(name) + (isFolder ? '/' : '');
        return { name, url: entryUrl, isFolder, size: isFolder ? undefined : size };
      });
    return { folderUrl, entries: byName(entries), isDeclared: true, asksForPassword: false };
  } catch {
    throw new RangehaulError('invalid_list', `${redactUrl(url)} is not a valid JSON index of a folder.`);
  }
}
