// What the built-in hosts share: where an API is, who may see its token, and what its answers must look like.
import type * as z from 'zod/mini';
import { RangehaulError } from '../../errors.js';
import { isHttpUrl, parseUrl, redactUrl } from '../../origin/url.js';
import type { HostContext, HostReply, HostRequest } from '../plugin.js';

export type Environment = HostContext['env'];

export interface ServiceOptions {
  /** Where the API is, unless the request has a `baseUrl`. */
  endpoint: string;
  /** Headers with a token from the environment. */
  credentials?: Record<string, string> | undefined;
  /** The URLs whose origins the token was given for. A request cannot add to them, so it cannot steal the token. */
  audience?: readonly (string | undefined)[];
}

export class Service {
  readonly base: string;
  readonly #host: HostContext;
  readonly #credentials: Record<string, string> | undefined;
  readonly #audience: readonly (string | undefined)[];
  /** The request's own headers, where the source has no host of its own to take them. */
  readonly #given: Record<string, string>;

  constructor(source: string, host: HostContext, { endpoint, credentials, audience = [endpoint] }: ServiceOptions) {
    this.base = host.baseUrl ?? endpoint;
    this.#host = host;
    this.#credentials = credentials;
    this.#audience = audience;
    this.#given = isHttpUrl(source) ? {} : host.headers;
  }

  headersFor(url: string): Record<string, string> {
    const mayKnow = this.#audience.some((each) => sameOrigin(each, url));
    return { ...(mayKnow ? this.#credentials : {}), ...(sameOrigin(this.base, url) ? this.#given : {}) };
  }

  /** Whether requests carry a token: in the header of this name, or in one that only the session knows. */
  async hasToken(header = 'authorization'): Promise<boolean> {
    const names = Object.keys({ ...this.headersFor(this.base), ...this.#host.headers });
    return names.some((name) => name.toLowerCase() === header) || this.#host.hasCredentialsFor(this.base);
  }

  /** @param address A path under the base, or a URL that the host gave. */
  get(address: string, options: HostRequest = {}): Promise<HostReply> {
    const url = isHttpUrl(address) ? address : this.base + address;
    const headers = { accept: 'application/json', ...options.headers, ...this.headersFor(url) };
    return this.#host.get(url, { ...options, headers });
  }
}

export function sameOrigin(one: string | undefined, other: string): boolean {
  const origin = URL.parse(other)?.origin;
  return isHttpUrl(other) && origin !== undefined && URL.parse(one ?? '')?.origin === origin;
}

/** The URL in an environment variable, without a closing slash. */
export function endpointIn(env: Environment, variable: string): string | undefined {
  const value = env[variable]?.trim();
  if (!value) return undefined;
  if (isHttpUrl(value) && URL.canParse(value)) return value.replace(/\/+$/, '');
  throw new RangehaulError('invalid_request', `${variable} must be an http:// or https:// URL.`);
}

export function tokenIn(
  env: Environment,
  variable: string,
  header: string,
  prefix = '',
): Record<string, string> | undefined {
  const token = env[variable]?.trim();
  if (!token) return undefined;
  if (/^[!-~]+$/.test(token)) return { [header]: prefix + token };
  throw new RangehaulError('invalid_request', `${variable} has a space or another character that no token has.`);
}

export function bearerIn(env: Environment, variable: string): Record<string, string> | undefined {
  return tokenIn(env, variable, 'authorization', 'Bearer ');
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

export function shaped<T>(reply: HostReply, schema: z.ZodMiniType<T>): T {
  const result = schema.safeParse(reply.json());
  if (result.success) return result.data;
  const field = result.error.issues[0]?.path.join('.').slice(0, 100) || 'the top';
  const message = `${redactUrl(parseUrl(reply.url).href)} gave JSON of an unexpected shape, at ${field}. Check the base URL.`;
  throw new RangehaulError('bad_response', message);
}

export const DENIALS = [401, 403, 404, 410];

/** Passes a 200 on, and explains one of `DENIALS`. */
export function allowed(reply: HostReply, what: string, tokenVariable: string): HostReply {
  const { status } = reply;
  if (status === 200) return reply;
  const isAbsent = status === 404 || status === 410;
  const problem = isAbsent ? 'was not found' : 'is not open to you';
  throw new RangehaulError(
    isAbsent ? 'not_found' : status === 401 ? 'unauthorized' : 'refused',
    `${what} ${problem} (HTTP ${status}). Check its name; if it is private, set ${tokenVariable} to a token that may read it.`,
    { status },
  );
}

export function notUnderstood(source: string, example: string): RangehaulError {
  const message = `source: "${redactUrl(source).slice(0, 200)}" is not an address of this host. Give one like ${example}.`;
  return new RangehaulError('invalid_request', message, { field: 'source' });
}
