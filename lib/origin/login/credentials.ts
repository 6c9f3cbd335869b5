import { LRUCache } from 'lru-cache';
import type { CookieJar } from 'tough-cookie';
import { orAbort } from '../../signals.js';
import { basicAuthorization, basicLoginIn } from '../network/basic-auth.js';
import { Turnstile } from '../pace/turnstile.js';
import type { Reply } from '../reply.js';
import { asksToWait } from '../status.js';
import type { Url } from '../url.js';
import { LONGEST_TURN_MS, LoginGuard, type LoginRow } from './guard.js';
import {
  type CredentialSource,
  HostCredentials,
  type HostPorts,
  type Reading,
  type RequestHeaders,
} from './host-credentials.js';
import { type Login, loginRefused } from './login-trip.js';
import type { UpdateRow } from './turn.js';

export type { CredentialSource, RequestHeaders };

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

/** The user in `https://user@host`, whose password may be in .netrc or a secret. */
function loneUser(url: Url | undefined): string | undefined {
  return /^([^:]+):$/.exec(url?.login ?? '')?.[1];
}

/** What one request may carry. */
export interface Pass {
  /** If it has credentials. */
  login: Login | undefined;
  /** Call as the request goes out: cookies and tokens may change while it waits for a connection. */
  headersNow(): Promise<RequestHeaders>;
  /** Takes the response, before any other request is let through by `login`. */
  note(reply: Pick<Reply, 'status' | 'headers'>): void;
  /** Whether the response has refused credentials that have been replaced since, so that it is worth asking again. */
  isOutdated(): Promise<boolean>;
}

export interface CredentialPorts extends Omit<HostPorts, 'isOwnHost'> {
  /** Where passwords' refusals are counted, if other processes may be starting on the same job. */
  updateLogin?: UpdateRow<LoginRow>;
}

/** Decides which credentials and cookies each request of one job may carry. */
export class Credentials {
  readonly #sourced: HostCredentials;
  readonly #home: Url | undefined;
  readonly #trustHosts: readonly string[];
  /** A list can give each of its files credentials of its own. */
  readonly #logins = new LRUCache<string, Login>({ max: 1000 });
  readonly #ports: CredentialPorts;
  #jar: Promise<CookieJar> | undefined;

  constructor(ports: CredentialPorts, home: Url | undefined, trustHosts: readonly string[] = []) {
    this.#ports = ports;
    this.#sourced = new HostCredentials({ ...ports, isOwnHost: (url) => this.isOwnHost(url) });
    this.#home = home;
    this.#trustHosts = trustHosts;
  }

  /** `isRepeat` says that the request has been refused before. */
  async for(url: Url, { grants, isDowngrade }: Rights, signal: AbortSignal, isRepeat = false): Promise<Pass> {
    let reading: Reading | undefined;
    let sourced: RequestHeaders | undefined;
    let isRefused = false;
    const user = url.user ?? loneUser(grants.findLast((grant) => grant.url.login && this.#covers(grant.url, url))?.url);
    const account = { ...url, user };
    const read = async (): Promise<RequestHeaders> => {
      const current = isDowngrade ? undefined : this.#sourced.current(account);
      if (current !== reading) [reading, sourced] = [current, current && (await orAbort(current.headers, signal))];
      return this.#headersFor(url, sourced, grants);
    };
    const headers = await read();
    return {
      login: this.#loginFor(url, headers),
      headersNow: async () => this.#withCookies(url, reading?.token ? await read() : headers),
      note: ({ status, headers }) => {
        // Some hosts answer an expired token with a 403.
        isRefused = status === 401 || (status === 403 && reading?.token !== undefined && !asksToWait(headers));
        if (reading && status < 400) reading.unprovenAfter = undefined;
        if (reading && sourced && isRefused) this.#sourced.noteRefusal(account, reading, status, isRepeat);
      },
      isOutdated: async () => {
        if (!sourced || !isRefused) return false;
        const before = sourced;
        await read();
        return JSON.stringify(before) !== JSON.stringify(sourced);
      },
    };
  }

  /** Whether it is the source's host, or one that the user trusts as much. */
  isOwnHost(url: Url): boolean {
    return this.#home !== undefined && this.#covers(this.#home, url);
  }

  async hasSourced(url: Url): Promise<boolean> {
    return (await this.#sourced.current(url)?.headers) !== undefined;
  }

  settle(): Promise<void> {
    return this.#sourced.settle();
  }

  async keepCookies(url: Url, cookies: readonly string[]): Promise<void> {
    if (cookies.length === 0) return;
    this.#jar ??= import('tough-cookie').then(({ CookieJar }) => new CookieJar(undefined, { looseMode: true }));
    const jar = await this.#jar;
    for (const cookie of cookies) await jar.setCookie(cookie, url.href, { ignoreError: true });
  }

  /** Whether what was given for the one URL's host may go to the other's. */
  #covers(granted: Url, url: Url): boolean {
    if (granted.origin === url.origin) return true;
    if (granted.secure && !url.secure) return false;
    const isUpgrade = granted.hostname === url.hostname && granted.port === 80 && url.port === 443;
    return isUpgrade || this.#trustHosts.some((name) => namesHost(name, url));
  }

  #loginFor(url: Url, headers: RequestHeaders): Login | undefined {
    const secrets = Object.entries(headers).filter(([name]) => !HARMLESS_HEADERS.has(name));
    if (secrets.length === 0) return undefined;
    const key = JSON.stringify([url.origin, secrets]);
    if (!this.#logins.has(key)) this.#logins.set(key, this.#newLogin(url, headers.authorization));
    return this.#logins.get(key);
  }

  #newLogin(url: Url, authorization: string | undefined): Login {
    const { clock, updateLogin: update } = this.#ports;
    const [user, password] = basicLoginIn(authorization);
    // The row is named for the account, since the ledger must hold nothing made from a secret. Without a password, the
    // user's name may be an API key.
    const shared =
      update && password ? { name: `${url.origin} ${user}`, update, error: () => loginRefused(url) } : undefined;
    const guard = new LoginGuard(clock, user === undefined ? 'token' : 'password', shared);
    return { guard, trips: new Turnstile(clock, LONGEST_TURN_MS), completedAtMs: -Infinity, unsharedTrips: 0 };
  }

  #headersFor(url: Url, sourced: RequestHeaders | undefined, grants: readonly Grant[]): RequestHeaders {
    const headers: RequestHeaders = {};
    const add = (given: RequestHeaders | undefined, mayAdd: (name: string) => boolean = () => true): void => {
      for (const [name, value] of Object.entries(given ?? {})) {
        // Each character goes out as one byte.
        if (mayAdd(name.toLowerCase())) headers[name.toLowerCase()] = Buffer.from(value).toString('latin1');
      }
    };
    add(sourced);
    for (const grant of grants) {
      const isCovered = this.#covers(grant.url, url);
      const [user] = basicLoginIn(headers.authorization);
      const hasItsPassword = user !== undefined && user === loneUser(grant.url);
      if (isCovered && grant.url.login && !hasItsPassword) headers.authorization = basicAuthorization(grant.url.login);
      add(grant.headers, (name) => isCovered || HARMLESS_HEADERS.has(name));
    }
    return headers;
  }

  async #withCookies(url: Url, headers: RequestHeaders): Promise<RequestHeaders> {
    const cookies = await (await this.#jar)?.getCookieString(url.href);
    return cookies ? { ...headers, cookie: [headers.cookie, cookies].filter(Boolean).join('; ') } : headers;
  }
}
