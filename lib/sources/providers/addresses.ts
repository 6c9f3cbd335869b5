import { invalidField, type RangehaulError } from '../../errors.js';
import { decodeOnce, isHttpUrl, redactUrl } from '../../origin/url.js';

export function sameOrigin(one: string | undefined, other: string): boolean {
  const origin = URL.parse(other)?.origin;
  return isHttpUrl(other) && origin !== undefined && URL.parse(one ?? '')?.origin === origin;
}

/** The source as a URL, if it is an http(s) one. */
export function webUrl(source: string): URL | undefined {
  return (isHttpUrl(source) && URL.parse(source)) || undefined;
}

/** The source's origin, if it is neither the public host nor the endpoint: a mirror, or a company's own. */
export function otherInstallation(source: string, publicHost: RegExp, endpoint: string): string | undefined {
  const url = webUrl(source);
  return url && !publicHost.test(url.host) && !sameOrigin(endpoint, source) ? url.origin : undefined;
}

/** The prefix in `?prefix=data/`, or in `index.html#data/`, which is where a bucket's own browser keeps it. */
export function prefixIn(source: string): string | undefined {
  const url = webUrl(source);
  const isBrowser = /\/(index\.html?)?$/.test(url?.pathname ?? '') && source.includes('#');
  const inFragment = url && isBrowser ? decodeOnce(url.hash).replace(/^#!?\/?/, '') : undefined;
  return url?.searchParams.get('prefix') ?? inFragment;
}

/** The key or prefix that an address in a bucket means. `path` is what follows the bucket's name, decoded. */
export function keyIn(source: string, path: string): string {
  const prefix = prefixIn(source);
  if (prefix === undefined) return path;
  if (/(^|\/)index\.html?$/.test(path)) return prefix;
  const folder = path.replace(/(?<=[^/])$/, '/');
  return prefix.startsWith(folder) ? prefix : prefix === '' ? path : folder + prefix;
}

export function notUnderstood(source: string, example: string): RangehaulError {
  const shown = redactUrl(source).slice(0, 200);
  return invalidField('source', `"${shown}" is not an address of this host. Give one like ${example}.`);
}
