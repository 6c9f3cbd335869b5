import type { Clock } from '../clock.js';
import { hasCode, RangehaulError } from '../errors.js';
import { SECOND } from '../units.js';
import { VERSION } from '../version.js';
import {
  type CredentialSource,
  Credentials,
  type Grant,
  type Pass,
  type RequestHeaders,
  type Rights,
} from './credentials.js';
import { HostFault, mayPass, Refusal } from './faults.js';
import { HostStats } from './host-stats.js';
import { LoginTrip } from './login-trip.js';
import { MAX_WAIT_MS } from './patience.js';
import { rangeHeader } from './placement.js';
import { type Hop, Reply } from './reply.js';
import { RetryPolicy } from './retry.js';
import { type Asking, askTwice } from './second-request.js';
import { quotaResetMs, retryAfterMs, statusError } from './status.js';
import type { HostBudget, RateLimiter, SlotRequest, Transport } from './transport.js';
import { Turnstile } from './turnstile.js';
import { escapeRaw, isHttpUrl, parseUrl, pathOf, redactUrl, resolveUrl, type Url } from './url.js';
import { type WaitOptions, Waits } from './waits.js';

export { MAX_WAIT_MS };

const MAX_REDIRECTS = 20;
const KEEP_MS = 500;
const REDIRECTS = [301, 302, 303, 307, 308];
const FIRST_PROBE_MS = 2 * SECOND;

/** A URL as the user gave it, with the headers that go with it. */
export interface Target {
  url: string;
  headers?: RequestHeaders;
}

export interface SessionOptions extends WaitOptions {
  transport: Transport;
  budget: HostBudget;
  connections: number;
  /** The job's own headers, and the URL that they were given for. */
  home?: Target;
  trustHosts?: readonly string[];
  credentials?: CredentialSource;
  limiter?: RateLimiter;
  /** Accept any certificate from the host of `home`, and from `trustHosts`. */
  insecure?: boolean;
  /** Links may work only once, so none is asked for a second time while its first request is out. */
  asksOnce?: boolean;
}

interface GetOptions extends Pick<SlotRequest, 'priority'> {
  signal: AbortSignal;
  /** Not secret, so sent on every hop: Range and the like. */
  headers?: RequestHeaders;
  /** Ask this mirror instead. The target's headers still go only to the target's host. */
  mirror?: string;
  /** Skip the redirects, which led here before. */
  shortcut?: Url;
  /** Statuses to return rather than throw, beside 200 and 206. */
  accept?: readonly number[];
  /** How long it may be silent, if not for the whole timeout. */
  silenceMs?: number;
  /**
   * For a range of a file that has been served. Asking again loses nothing, so it is cut when it is silent for longer
   * than is usual, and each earlier timeout doubles that.
   */
  repeatable?: { timeouts: number };
  /** In place of `headers`, for a second request beside a silent one. */
  secondHeaders?: RequestHeaders;
  fresh?: boolean;
  /** The caller deals with a 403 that may be about load, so it needs no second try here. */
  retriesRefusals?: boolean;
  /** Called as each hop goes out, after any wait for the host's budget. */
  onSend?: () => void;
}

interface SendOptions extends GetOptions, Partial<Pick<Asking, 'onHop'>> {
  alone?: boolean;
  /** It is to tell whether the host is failing, so it goes out even then. */
  isCheck?: boolean;
}

/** One job's dealings with origins: redirects, credentials, cookies and each host's pace. Its callers retry faults. */
export class Session {
  readonly clock: Clock;
  readonly budget: HostBudget;
  readonly waits: Waits;
  readonly asksOnce: boolean;
  readonly #options: SessionOptions;
  readonly #credentials: Credentials;
  readonly #home: Grant[];
  readonly #hostStats = new Map<string, HostStats>();
  readonly #firstProbes = new Map<string, { turnstile: Turnstile; endsAtMs: number }>();
  readonly #kept = new Map<string, { reply: Reply; cancel(): void }>();

  constructor(options: SessionOptions) {
    this.clock = options.clock;
    this.budget = options.budget;
    this.#options = options;
    this.waits = new Waits(options);
    this.asksOnce = options.asksOnce ?? false;
    this.#credentials = new Credentials(options.clock, options.credentials, options.trustHosts);
    this.#home = options.home ? [{ url: parseUrl(options.home.url), headers: options.home.headers }] : [];
  }

  /** Rejects with a `Refusal` for a status that was not accepted. */
  async get(target: Target, options: GetOptions): Promise<Reply> {
    const { clock, connections } = this.#options;
    const ask = ({ signal, isSecond, isSpare, onHop }: Asking): Promise<Reply> =>
      this.#follow(target, {
        ...options,
        ...(isSecond && { fresh: true, headers: options.secondHeaders ?? options.headers }),
        ...(isSpare && { priority: 'last' }),
        signal,
        onHop,
      });
    try {
      if (options.repeatable || this.asksOnce) return await this.#follow(target, options);
      return await askTwice(ask, { clock, connections, signal: options.signal });
    } catch (error) {
      if (!(error instanceof Refusal && error.isDoubtful) || options.retriesRefusals) throw error;
      return this.#askAgainAlone(target, options, error.host);
    }
  }

  /** For one file. `limitMs` is for faults that are the file's own, and are not slowness. */
  retryPolicy(url: string, options: { limitMs?: number; longestPauseMs?: number } = {}): RetryPolicy {
    return new RetryPolicy(this.clock, options.limitMs, { ...options, url, waits: this.waits });
  }

  /**
   * The first probe of a host goes alone, for a moment: its cookies serve the others, and it finds a connection free
   * for a second request. Call what this gives when the probe is over.
   */
  async beginProbe(host: string, signal: AbortSignal): Promise<() => void> {
    const first = this.#firstProbes.get(host) ?? {
      turnstile: new Turnstile(this.clock, FIRST_PROBE_MS),
      endsAtMs: this.clock.now() + FIRST_PROBE_MS,
    };
    this.#firstProbes.set(host, first);
    const leave = await first.turnstile.enter(signal, () => this.clock.now() < first.endsAtMs);
    return () => {
      first.endsAtMs = 0;
      leave();
    };
  }

  /** Whether a request to the host could go out without waiting for another to end. */
  hasSpareConnection(host: string): boolean {
    return this.hostStatsOf(host).open < this.#options.connections;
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
    const reply = await this.#follow(target, { ...options, alone: true }).catch((error: unknown) => {
      if (error instanceof Refusal) hostStats.noteSecondTry(false);
      throw error;
    });
    hostStats.noteSecondTry(true);
    this.budget.shrink(host);
    return reply;
  }

  async #follow(target: Target, options: SendOptions): Promise<Reply> {
    const own = parseUrl(target.url);
    const first = options.mirror ? parseUrl(options.mirror) : own;
    const grants: Grant[] = [...this.#home, { url: first }, { url: own, headers: target.headers }];
    const start = options.shortcut ?? first;
    const trip = new LoginTrip(this.clock, start);
    let redirects: Hop[] = [];
    try {
      for (let url = start; redirects.length <= MAX_REDIRECTS; ) {
        const rights = { grants, isDowngrade: first.secure && !url.secure };
        const pass = await this.#credentials.for(url, rights);
        if (pass.login && (await trip.shouldStartOver(url, pass.login, options.signal))) {
          [url, redirects] = [start, []];
          continue;
        }
        if (options.repeatable && !this.waits.healthOf(url.host).canBeChecked) this.#noteServed(url, target, options);
        const reply = await this.#send(url, pass, options).then(async (sent) => {
          const isRenewed = await pass.settle(sent.status).catch((error: unknown) => {
            sent.close();
            throw error;
          });
          return isRenewed ? this.#sendAgain(sent, rights, options) : sent;
        });
        reply.redirects = redirects;
        trip.note(reply);
        const { location } = reply.headers;
        if (!REDIRECTS.includes(reply.status) || !location) {
          if (reply.status === 200 || reply.status === 206) this.#noteServed(url, target, options);
          return this.#judge(reply, options);
        }
        reply.close();
        redirects.push({ url, headers: reply.headers });
        url = redirectTarget(url, location);
        if (url.login) grants.push({ url });
      }
    } finally {
      trip.end();
    }
    const message = `${redactUrl(first.href)} redirects more than ${MAX_REDIRECTS} times. It may need a login or a cookie.`;
    throw new RangehaulError('redirect_loop', message);
  }

  #noteServed(url: Url, target: Target, { mirror }: GetOptions): void {
    this.waits.endFileWait(target.url);
    this.waits.healthOf(url.host).noteServed(pathOf(url), async (signal) => {
      const headers = rangeHeader({ start: 0, end: 1 });
      const silenceMs = this.hostStatsOf(url.host).usualSilenceMs;
      (await this.#follow(target, { signal, mirror, headers, silenceMs, priority: 'first', isCheck: true })).close();
    });
  }

  async #sendAgain(refused: Reply, rights: Rights, options: SendOptions): Promise<Reply> {
    refused.close();
    return this.#send(refused.url, await this.#credentials.for(refused.url, rights), options);
  }

  async #send(url: Url, { headers, login }: Pass, options: SendOptions): Promise<Reply> {
    const settle = await login?.begin(url, options.signal);
    const reply = await this.#exchange(url, headers, options, () => login?.assertUsable(url)).catch(
      (error: unknown) => {
        settle?.();
        throw error;
      },
    );
    settle?.(reply);
    await this.#credentials.keepCookies(url, reply.cookies);
    const resetMs = quotaResetMs(reply.headers, this.clock.now());
    if (resetMs !== undefined) this.#pause(url.host, resetMs);
    return reply;
  }

  /** One hop: it waits for a connection, and tells the host's health how it went. */
  async #exchange(url: Url, given: RequestHeaders, options: SendOptions, assertWanted: () => void): Promise<Reply> {
    const { clock, transport, limiter, insecure } = this.#options;
    const { signal, fresh, repeatable, silenceMs = this.waits.timeoutMs } = options;
    const { host } = url;
    const [hostStats, health] = [this.hostStatsOf(host), this.waits.healthOf(host)];
    const release = await this.#acquire(host, options);
    let isTry: boolean;
    try {
      assertWanted();
      isTry = !options.isCheck && health.admit();
    } catch (error) {
      release();
      throw error;
    }
    const headers = {
      'user-agent': `rangehaul/${VERSION}`,
      accept: '*/*',
      ...(await this.#credentials.withCookies(url, given)),
      ...options.headers,
      'accept-encoding': 'identity',
    };
    const idleMs = Math.min(silenceMs, repeatable ? hostStats.usualSilenceMs * 2 ** repeatable.timeouts : Infinity);
    const answerMs = Math.min(silenceMs, 2 * idleMs);
    const isOwnHost = this.#home.some((home) => this.#credentials.covers(home.url, url));
    options.onSend?.();
    options.onHop?.(hostStats);
    try {
      const reply = await Reply.open(url, headers, {
        ...{ clock, transport, limiter, hostStats, health, signal, fresh, release, idleMs, isOwnHost },
        insecure: insecure && isOwnHost,
        answerMs: isTry ? health.silenceLimitMs(answerMs) : answerMs,
        onWait: (message) => this.waits.tell(host, message),
      });
      const error = reply.status >= 400 ? statusError(reply, clock.now()) : undefined;
      if (!error || !mayPass(error)) health.noteAnswer();
      else if (isTry || !error.retryAtMs) health.noteFault(new HostFault(error, host), pathOf(url), isTry);
      return reply;
    } catch (error) {
      if (signal.aborted || !hasCode(error, 'network', 'timeout')) throw error;
      const fault = error instanceof HostFault ? error : new HostFault(error as RangehaulError, host);
      health.noteFault(fault, pathOf(url), isTry);
      throw fault;
    } finally {
      options.onHop?.(undefined);
    }
  }

  async #acquire(host: string, { signal, alone, priority }: SendOptions): Promise<() => void> {
    const { connections } = this.#options;
    const { longestAskedMs } = this.waits;
    const longestPauseMs = Math.min(longestAskedMs, this.waits.longestPauseMs);
    const hostStats = this.hostStatsOf(host);
    const counted = priority === 'last' ? 0 : 1;
    hostStats.queued += counted;
    try {
      return await this.budget.acquire(host, { connections, alone, priority, longestPauseMs, signal });
    } catch (error) {
      const isTooLong = error instanceof RangehaulError && (error.retryAtMs ?? 0) - this.clock.now() > longestAskedMs;
      throw isTooLong ? this.waits.healthOf(host).down(error, 'That is longer than the timeout.') : error;
    } finally {
      hostStats.queued -= counted;
    }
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
    if (error.retryAtMs && status !== 202) this.#pause(url.host, error.retryAtMs);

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
