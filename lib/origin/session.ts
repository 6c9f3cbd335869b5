import type { Clock } from '../clock.js';
import { RangehaulError } from '../errors.js';
import { HOUR } from '../units.js';
import { VERSION } from '../version.js';
import { type CredentialSource, Credentials, type Grant, type RequestHeaders, type Rights } from './credentials.js';
import { HostStats } from './host-stats.js';
import { type Hop, Reply } from './reply.js';
import { quotaResetMs, Refusal, retryAfterMs, statusError } from './status.js';
import type { HostBudget, RateLimiter, Transport } from './transport.js';
import { escapeRaw, isHttpUrl, parseUrl, redactUrl, resolveUrl, type Url } from './url.js';

const MAX_REDIRECTS = 20;
const KEEP_MS = 500;
const REDIRECTS = [301, 302, 303, 307, 308];
/** An origin that asks for a longer wait than this has, in effect, said no. */
export const MAX_WAIT_MS = 6 * HOUR;

/** A URL as the user gave it, with the headers that go with it. */
export interface Target {
  url: string;
  headers?: RequestHeaders;
}

export interface SessionOptions {
  clock: Clock;
  transport: Transport;
  budget: HostBudget;
  connections: number;
  /** The job's own headers, and the URL that they were given for. */
  home?: Target;
  trustHosts?: readonly string[];
  credentials?: CredentialSource;
  limiter?: RateLimiter;
  /** Reject with `throttled`, rather than wait, when a host is paused for longer than this. */
  longestPauseMs?: number;
}

interface GetOptions {
  signal: AbortSignal;
  /** Not secret, so sent on every hop: Range and the like. */
  headers?: RequestHeaders;
  /** Ask this mirror instead. The target's headers still go only to the target's host. */
  mirror?: string;
  /** Skip the redirects, which led here before. */
  shortcut?: Url;
  /** Statuses to return rather than throw, beside 200 and 206. */
  accept?: readonly number[];
  timeouts?: number;
  fresh?: boolean;
  /** The caller deals with a 403 that may be about load, so it needs no second try here. */
  retriesRefusals?: boolean;
  /** Called as each hop goes out, after any wait for the host's budget. */
  onSend?: () => void;
}

/** One job's dealings with origins: redirects, credentials, cookies and each host's pace. Its callers retry faults. */
export class Session {
  readonly clock: Clock;
  readonly budget: HostBudget;
  readonly #options: SessionOptions;
  readonly #credentials: Credentials;
  readonly #home: Grant[];
  readonly #hostStats = new Map<string, HostStats>();
  readonly #kept = new Map<string, { reply: Reply; cancel(): void }>();

  constructor(options: SessionOptions) {
    this.clock = options.clock;
    this.budget = options.budget;
    this.#options = options;
    this.#credentials = new Credentials(options.credentials, options.trustHosts);
    this.#home = options.home ? [{ url: parseUrl(options.home.url), headers: options.home.headers }] : [];
  }

  /** Rejects with a `Refusal` for a status that was not accepted. */
  async get(target: Target, options: GetOptions): Promise<Reply> {
    try {
      return await this.#follow(target, options);
    } catch (error) {
      if (!(error instanceof Refusal && error.isDoubtful) || options.retriesRefusals) throw error;
      return this.#askAgainAlone(target, options, error.host);
    }
  }

  hostStatsOf(host: string): HostStats {
    const hostStats = this.#hostStats.get(host) ?? new HostStats();
    this.#hostStats.set(host, hostStats);
    return hostStats;
  }

  /** Whether .netrc, a secret or a function has headers for this URL's host. */
  hasCredentialsFor(url: string): Promise<boolean> {
    return this.#credentials.hasSourced(parseUrl(url));
  }

  /** Holds an unread reply for a moment, for another step in this process to go on with. */
  keep(name: string, reply: Reply): void {
    reply.passTo(undefined);
    this.#kept.set(name, { reply, cancel: this.clock.after(KEEP_MS, () => this.takeKept(name)?.close()) });
  }

  takeKept(name: string): Reply | undefined {
    const kept = this.#kept.get(name);
    this.#kept.delete(name);
    kept?.cancel();
    return kept?.reply;
  }

  /** Forbidden, or one connection too many? Asking while no other is open tells. */
  async #askAgainAlone(target: Target, options: GetOptions, host: string): Promise<Reply> {
    const hostStats = this.hostStatsOf(host);
    const reply = await this.#follow(target, options, true).catch((error: unknown) => {
      if (error instanceof Refusal) hostStats.noteSecondTry(false);
      throw error;
    });
    hostStats.noteSecondTry(true);
    this.budget.shrink(host);
    return reply;
  }

  async #follow(target: Target, options: GetOptions, alone = false): Promise<Reply> {
    const own = parseUrl(target.url);
    const first = options.mirror ? parseUrl(options.mirror) : own;
    const grants: Grant[] = [...this.#home, { url: first }, { url: own, headers: target.headers }];
    const redirects: Hop[] = [];
    for (let url = options.shortcut ?? first; redirects.length <= MAX_REDIRECTS; ) {
      const reply = await this.#send(url, { grants, isDowngrade: first.secure && !url.secure }, { ...options, alone });
      reply.redirects = redirects;
      const { location } = reply.headers;
      if (!REDIRECTS.includes(reply.status) || !location) return this.#judge(reply, options);
      reply.close();
      redirects.push({ url, headers: reply.headers });
      url = redirectTarget(url, location);
      if (url.login) grants.push({ url });
    }
    const message = `${redactUrl(first.href)} redirects more than ${MAX_REDIRECTS} times. It may need a login or a cookie.`;
    throw new RangehaulError('redirect_loop', message);
  }

  async #send(url: Url, rights: Rights, options: GetOptions & { alone: boolean }, mayRefresh = true): Promise<Reply> {
    const { clock, transport, budget, limiter, connections, longestPauseMs = MAX_WAIT_MS } = this.#options;
    const { signal, fresh, alone, timeouts = 0 } = options;
    const release = await budget.acquire(url.host, { connections, alone, longestPauseMs, signal });
    const credentials = await this.#credentials.for(url, rights).catch((error: unknown) => {
      release();
      throw error;
    });
    const headers = {
      'user-agent': `rangehaul/${VERSION}`,
      accept: '*/*',
      ...credentials.headers,
      ...options.headers,
      'accept-encoding': 'identity',
    };
    options.onSend?.();
    const hostStats = this.hostStatsOf(url.host);
    const reply = await Reply.open(url, headers, {
      clock,
      transport,
      limiter,
      hostStats,
      signal,
      timeouts,
      fresh,
      release,
    });
    await this.#credentials.keepCookies(url, reply.cookies);
    const resetMs = quotaResetMs(reply.headers, clock.now());
    if (resetMs !== undefined) this.#pause(url.host, resetMs);
    if (!credentials.settle(reply.status) || !mayRefresh) return reply;
    reply.close();
    return this.#send(url, rights, options, false);
  }

  #judge(reply: Reply, { accept = [] }: GetOptions): Reply {
    const { status, headers, url } = reply;
    const hostStats = this.hostStatsOf(url.host);
    if (status === 200 || status === 206) {
      hostStats.hasServed = true;
      hostStats.alwaysSaysRetryAfter ||= headers['retry-after'] !== undefined;
      return reply;
    }
    const error = statusError(reply, this.clock.now());
    if (error.code !== 'throttled' && accept.includes(status)) return reply;
    if (error.code === 'throttled') this.budget.shrink(url.host);
    if (error.retryAtMs) this.#pause(url.host, error.retryAtMs);

    const mayRelent = status === 403 && error.code === 'refused' && hostStats.mayRelent;
    const askedMs = mayRelent && !hostStats.alwaysSaysRetryAfter ? retryAfterMs(headers, this.clock.now()) : undefined;
    if (askedMs !== undefined) this.#pause(url.host, askedMs);
    // Only now, or its connection would go to a waiting request before the host is paused.
    reply.close();
    // Once the host has served this job, other processes may be what crowds it.
    throw new Refusal(error, url.host, mayRelent && (askedMs !== undefined || reply.hadCompany || hostStats.hasServed));
  }

  #pause(host: string, untilMs: number): void {
    if (untilMs - this.clock.now() <= MAX_WAIT_MS) this.budget.pause(host, untilMs);
  }
}

function redirectTarget(from: Url, location: string): Url {
  const next = resolveUrl(from, escapeRaw(location.trim(), 'latin1'));
  try {
    return parseUrl(next);
  } catch {
    const fault = isHttpUrl(next) ? 'a malformed URL' : 'something other than http(s)';
    throw new RangehaulError('bad_response', `${redactUrl(from.href)} redirects to ${fault}, which is not followed.`);
  }
}
