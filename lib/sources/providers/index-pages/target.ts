// Where a link leads, and what its label calls that.
import { decodeOnce, MAX_URL_LENGTH } from '../../../origin/url.js';
import { isFileName } from '../file-names.js';
import type { Link } from './html.js';

/** Any other word before a colon, with no `//` after it, starts a name such as `scan-10:00.nc`. */
const SCHEME =
  /^(?:[a-z][a-z\d+.-]*:\/\/|(?:https?|mailto|javascript|tel|sms|fax|callto|skype|xmpp|irc|news|geo|data|blob|about|magnet|urn|doi|file):)/i;
const PARENT_LABEL = /^(\.\.\/?|\[?(to )?parent( directory| folder)?\/?\]?|up|go up|back)$/i;

/** Where the link leads. Pages that do not escape names are read as they were meant, not as a browser would. */
export function targetOf({ href: raw, texts }: Link, base: URL): URL | undefined {
  const href = raw.trim();
  if (href.length > MAX_URL_LENGTH) return undefined;
  const isOwnLabel = texts.includes(href) && /^[^/=@(]+$/.test(href) && isFileName(href);
  const escaped = (isOwnLabel ? href.replace(/[#?]/g, encodeURIComponent) : href).replaceAll('\\', '%5C');
  const isName = /^[^/?#]*:/.test(escaped) && (isOwnLabel || !SCHEME.test(escaped));
  return URL.parse(isName ? `./${escaped}` : escaped, base.href) ?? undefined;
}

export const segmentsOf = ({ pathname }: URL): string[] => pathname.split('/').filter((segment) => segment !== '');

/** Windows servers spell a path their own way, whatever was asked for. */
export const startsWith = (segments: readonly string[], start: readonly string[]): boolean =>
  start.every(
    (segment, at) =>
      segment === segments[at] || decodeOnce(segment).toLowerCase() === decodeOnce(segments[at] ?? '').toLowerCase(),
  );

/** The rest of the target's path, still escaped, if it is in the folder. */
export function segmentsBelow(folder: URL, target: URL): string[] | undefined {
  const [start, segments] = [segmentsOf(folder), segmentsOf(target)];
  return startsWith(segments, start) ? segments.slice(start.length) : undefined;
}

export function isParentLink({ texts }: Link): boolean {
  return texts.some((text) => PARENT_LABEL.test(text));
}

/** Whether the link's text is this name, a path that ends in it, or the start of it cut to fit a column. */
export function isLabelled({ texts }: Link, name: string): boolean {
  if (name === '') return false;
  return (
    texts.includes(name) ||
    [...texts, texts.join('')].some((text) => {
      const [, start] = /^(.{8,}?)(?:\.\.>|\.\.\.|…)$/s.exec(text) ?? [];
      const label = `/${text.replace(/\/$/, '')}`;
      return start ? name.startsWith(start) : [label, decodeOnce(label)].some((each) => each.endsWith(`/${name}`));
    })
  );
}

/** The label, if it could be the name of one file. `Download .zip` names only a format. */
export function fileLabel({ texts }: Link): string | undefined {
  return texts.find((text) => isFileName(text) && !/[/@]|\s\.[\w.]+$/.test(text));
}

export function showsSlash({ texts }: Link): boolean {
  return texts.some((text) => text.endsWith('/'));
}
