// Some servers leave the search out of their link to the next page, which then pages through the whole catalogue.
import { joinUrl, nameIn, splitUrl } from '../query.js';
import type { Link } from './stac-links.js';

/** The parameters of a STAC search that choose or order its items. */
const SEARCH = /^(collections|ids|bbox|intersects|datetime|q|query|filter|filter-lang|filter-crs|sortby)$/;

const pairsIn = ({ url = '' }: Link): string[] => splitUrl(url).pairs;

function searchIn(link: Link): string[] {
  return [...pairsIn(link).map(nameIn), ...Object.keys(link.body ?? {})].filter((name) => SEARCH.test(name));
}

/** The link to the next page, with each parameter of the search that `asked` had and it lacks. */
export function withSearch(next: Link, asked: Link, warn: (message: string) => void): Link {
  const kept = searchIn(next);
  const dropped = searchIn(asked).filter((name) => !kept.includes(name));
  if (dropped.length === 0 || next.url === undefined) return next;
  if (next.body && asked.body) {
    const fields = Object.entries(asked.body).filter(([name]) => dropped.includes(name));
    return { ...next, body: { ...Object.fromEntries(fields), ...next.body }, asGiven: next };
  }
  if (next.body || asked.body) {
    // A query and a body spell their values differently.
    warn(`Its link to the next page leaves out ${dropped.join(', ')}, so later pages may not match the search.`);
    return next;
  }
  const query = [...pairsIn(next), ...pairsIn(asked).filter((pair) => dropped.includes(nameIn(pair)))];
  return { ...next, url: joinUrl(splitUrl(next.url).start, query), asGiven: next };
}
