import type { CookieJar } from 'tough-cookie';
import type { Clock } from '../../clock.js';
import { basicAuthorization } from '../network/route.js';
import type { Url } from '../url.js';
import { Login } from './logins.js';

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

/** What one request may carry. */
export interface Pass {
  /** Without the jar's cookies, which may change while the request waits for a connection. */
  headers: RequestHeaders;
  /** If the headers have credentials. */
  login: Login | undefined;
  /** Takes the response's status, and says whether new credentials make it worth asking again. */
  settle(status: number): Promise<boolean>;
}

/** A list can give each of its files credentials of its own. */
const LOGINS_KEPT = 1000;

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
  readonly #logins = new Map<string, Login>();
  readonly #clock: Clock;
  #jar: Promise<CookieJar> | undefined;

  constructor(clock: Clock, source: CredentialSource | undefined, trustHosts: readonly string[] = []) {
    this.#clock = clock;
    this.#source = source;
    this.#trustHosts = trustHosts;
  }

  async for(url: Url, { grants, isDowngrade }: Rights): Promise<Pass> {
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
      const isCovered = this.covers(grant.url, url);
      if (isCovered && grant.url.login) headers.authorization = basicAuthorization(grant.url.login);
      add(grant.headers, (name) => isCovered || HARMLESS_HEADERS.has(name));
    }
    const hadSourced = (await sourced?.headers) !== undefined;
    const settle = async (status: number): Promise<boolean> =>
      hadSourced && this.#settle(url, sourced as Sourced, status);
    return { headers, login: this.#loginFor(url, headers), settle };
  }

  async withCookies(url: Url, headers: RequestHeaders): Promise<RequestHeaders> {
    const cookies = await (await this.#jar)?.getCookieString(url.href);
    return cookies ? { ...headers, cookie: [headers.cookie, cookies].filter(Boolean).join('; ') } : headers;
  }

  /** Whether what was given for the one URL's host may go to the other's. */
  covers(granted: Url, url: Url): boolean {
    if (granted.origin === url.origin) return true;
    if (granted.secure && !url.secure) return false;
    const isUpgrade = granted.hostname === url.hostname && granted.port === 80 && url.port === 443;
    return isUpgrade || this.#trustHosts.some((name) => namesHost(name, url));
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

  #loginFor({ origin }: Url, headers: RequestHeaders): Login | undefined {
    const secrets = Object.entries(headers).filter(([name]) => !HARMLESS_HEADERS.has(name));
    if (secrets.length === 0) return undefined;
    const key = JSON.stringify([origin, secrets]);
    const login = this.#logins.get(key) ?? new Login(this.#clock, /^basic /i.test(headers.authorization ?? ''));
    this.#logins.delete(key);
    this.#logins.set(key, login);
    if (this.#logins.size > LOGINS_KEPT) this.#logins.delete(this.#logins.keys().next().value as string);
    return login;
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

  async #settle(url: Url, used: Sourced, status: number): Promise<boolean> {
    if (status < 400) used.isUnproven = false;
    if (status !== 401) return false;
    if (this.#sourced.get(url.origin) === used && !used.isUnproven) this.#fetch(url, true);
    const [before, now] = await Promise.all([used.headers, this.#sourcedFor(url)?.headers]);
    return JSON.stringify(before) !== JSON.stringify(now);
  }
}
