import type { CookieJar } from 'tough-cookie';
import { basicAuthorization } from './network/agents.js';
import type { Url } from './url.js';

export type RequestHeaders = Record<string, string>;

/**
 * Gives the headers, if any, that were set aside for this URL's host: from .netrc, a secret or a user's function.
 * With `refresh`, the last answer was refused, so it must not come from a cache.
 */
export type CredentialSource = (url: Url, options: { refresh: boolean }) => Promise<RequestHeaders | undefined>;

/** Headers, and the login in the URL, that the user gave for that URL's host. */
export interface Grant {
  url: Url;
  headers?: RequestHeaders;
}

export interface Rights {
  grants: readonly Grant[];
  /** A redirect has led from https to plain http. */
  isDowngrade: boolean;
}

/** They say who is asking and prove nothing, so they may follow a redirect anywhere. */
const HARMLESS_HEADERS = new Set(['user-agent', 'accept', 'accept-language']);

/** Whether `host` or `host:port` names this URL's host. */
export function namesHost(name: string, url: Url): boolean {
  return [url.host, url.hostname, `${url.hostname}:${url.port}`].includes(name.toLowerCase());
}

interface Sourced {
  headers: Promise<RequestHeaders | undefined>;
  /** Fetched after a 401, and not accepted since. */
  isUnproven: boolean;
}

/** Decides which credentials and cookies each request of one job may carry. */
export class Credentials {
  readonly #source: CredentialSource | undefined;
  readonly #trustHosts: readonly string[];
  readonly #sourced = new Map<string, Sourced>();
  #jar: Promise<CookieJar> | undefined;

  constructor(source: CredentialSource | undefined, trustHosts: readonly string[] = []) {
    this.#source = source;
    this.#trustHosts = trustHosts;
  }

  /** `settle` takes the response's status, and says whether new credentials make it worth asking again. */
  async for(
    url: Url,
    { grants, isDowngrade }: Rights,
  ): Promise<{ headers: RequestHeaders; settle(status: number): boolean }> {
    const sourced = isDowngrade ? undefined : this.#sourcedFor(url);
    const headers: RequestHeaders = {};
    const add = (given: RequestHeaders | undefined, mayAdd: (name: string) => boolean = () => true): void => {
      for (const [name, value] of Object.entries(given ?? {})) {
        // Node sends each character as one byte.
        if (mayAdd(name.toLowerCase())) headers[name.toLowerCase()] = Buffer.from(value).toString('latin1');
      }
    };
    add(await sourced?.headers);
    for (const grant of grants) {
      const isCovered = this.#covers(grant.url, url);
      if (isCovered && grant.url.login) headers.authorization = basicAuthorization(grant.url.login);
      add(grant.headers, (name) => isCovered || HARMLESS_HEADERS.has(name));
    }
    const cookies = await (await this.#jar)?.getCookieString(url.href);
    if (cookies) headers.cookie = [headers.cookie, cookies].filter(Boolean).join('; ');
    const hadSourced = (await sourced?.headers) !== undefined;
    return { headers, settle: (status) => hadSourced && this.#settle(url, sourced as Sourced, status) };
  }

  async hasSourced(url: Url): Promise<boolean> {
    return (await this.#sourcedFor(url)?.headers) !== undefined;
  }

  async keepCookies(url: Url, cookies: readonly string[]): Promise<void> {
    if (cookies.length === 0) return;
    this.#jar ??= import('tough-cookie').then(({ CookieJar }) => new CookieJar(undefined, { looseMode: true }));
    const jar = await this.#jar;
    for (const cookie of cookies) await jar.setCookie(cookie, url.href, { ignoreError: true });
  }

  #covers(granted: Url, url: Url): boolean {
    if (granted.origin === url.origin) return true;
    if (granted.secure && !url.secure) return false;
    const isUpgrade = granted.hostname === url.hostname && granted.port === 80 && url.port === 443;
    return isUpgrade || this.#trustHosts.some((name) => namesHost(name, url));
  }

  #sourcedFor(url: Url): Sourced | undefined {
    return this.#sourced.get(url.origin) ?? this.#fetch(url, false);
  }

  #fetch(url: Url, refresh: boolean): Sourced | undefined {
    if (!this.#source) return undefined;
    const sourced = { headers: this.#source(url, { refresh }), isUnproven: refresh };
    this.#sourced.set(url.origin, sourced);
    sourced.headers.catch(() => this.#sourced.delete(url.origin));
    return sourced;
  }

  #settle(url: Url, used: Sourced, status: number): boolean {
    if (status < 400) used.isUnproven = false;
    if (status !== 401) return false;
    if (this.#sourced.get(url.origin) !== used) return true;
    return !used.isUnproven && this.#fetch(url, true) !== undefined;
  }
}
