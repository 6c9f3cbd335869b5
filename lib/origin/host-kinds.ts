// What kind of server a file comes from, as far as that decides how many requests and connections suit it.
import type { Hop } from './reply.js';
import type { Headers } from './transport.js';
import { pathOf } from './url.js';

const STORE_HEADERS = ['x-amz-request-id', 'x-guploader-uploadid', 'x-goog-generation', 'x-ms-request-id'];
const STORE_NAMES = /(^|\.)(s3[.-]([\w-]+\.)*amazonaws\.com|storage\.googleapis\.com|blob\.core\.windows\.net)$/;
const QUOTA_HEADERS = ['ratelimit', 'ratelimit-policy', 'ratelimit-limit', 'x-ratelimit-limit'];
const DATAVERSE_FILE = /^[^?#]*\/api\/(v1\/)?access\/datafile\//;

/** How a file is served, as its probe saw. It is stored with the plan. */
export interface Serving {
  /** Where the bytes come from, after any redirects. */
  host: string;
  /** How many redirects lead there, if that is another host. */
  redirects?: number;
  /**
   * A `store` takes any number of connections, and never changes a file under a reader. A `counting` host rations
   * requests. A `sequential` one may reach an offset by reading up to it.
   */
  kind?: 'store' | 'counting' | 'sequential';
}

const hasAny = (headers: Headers, names: readonly string[]): boolean => names.some((name) => name in headers);

/** Hugging Face's hub, sending a file's reader on to its CDN. */
const isHubRedirect = ({ headers }: Hop): boolean => 'x-linked-etag' in headers && 'x-linked-size' in headers;

/** `redirects` led to the hop. */
export function isObjectStore({ url, headers }: Hop, redirects: readonly Hop[]): boolean {
  if (hasAny(headers, QUOTA_HEADERS)) return false;
  return hasAny(headers, STORE_HEADERS) || redirects.some((hop) => isHubRedirect(hop) && hop.url.host !== url.host);
}

/** For choices that are made before any request. */
export function isNamedLikeStore(url: string): boolean {
  return url.startsWith('s3://') || STORE_NAMES.test(URL.parse(url)?.hostname ?? '');
}

export function servingOf(reply: Hop & { redirects: readonly Hop[] }): Serving {
  const { url, headers, redirects } = reply;
  const isElsewhere = redirects.length > 0 && redirects[0]?.url.host !== url.host;
  const serving = { host: url.host, redirects: isElsewhere ? redirects.length : undefined };
  if (isObjectStore(reply, redirects)) return { ...serving, kind: 'store' };
  if (DATAVERSE_FILE.test(pathOf(url))) return { ...serving, kind: 'sequential' };
  return hasAny(headers, QUOTA_HEADERS) ? { ...serving, kind: 'counting' } : serving;
}

export function countsRequests(serving: Serving | undefined): boolean {
  return serving?.kind === 'counting' || serving?.kind === 'sequential';
}

/** Neither a store nor the hub has links that work only once. A site that redirects to a store may have. */
export function isSurelyReusable(reply: Hop & { redirects: readonly Hop[] }): boolean {
  const [first] = reply.redirects;
  return first ? isHubRedirect(first) : isObjectStore(reply, []);
}

/** The URL for a file's later requests. Dataverse takes each request for a download, unless it is told otherwise. */
export function uncounted(url: string): string {
  if (!DATAVERSE_FILE.test(url) || /[?&](gbrecs|token)=/.test(url)) return url;
  return url.replace(/(#.*)?$/s, `${url.includes('?') ? '&' : '?'}gbrecs=true`);
}
