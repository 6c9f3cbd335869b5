import type { Clock } from '../clock.js';
import { RangehaulError } from '../errors.js';
import { Scope } from '../signals.js';
import { formatDuration, SECOND } from '../units.js';
import type { HostStats } from './host-stats.js';
import type { Exchange, Headers, RateLimiter, Transport } from './transport.js';
import type { Url } from './url.js';

const HEADERS_TIMEOUT_MS = 30 * SECOND;
const IDLE_TIMEOUT_MS = 15 * SECOND;
/** A cut connection keeps its slot this long, so that the origin has seen it close before another opens. */
const CUT_LINGER_MS = 20;

export interface Hop {
  url: Url;
  headers: Headers;
}

interface ReplyOptions {
  clock: Clock;
  transport: Transport;
  limiter: RateLimiter | undefined;
  hostStats: HostStats;
  signal: AbortSignal;
  /** How often this request has timed out before. Each time lengthens its timeouts. */
  timeouts: number;
  fresh: boolean | undefined;
  /** Gives the connection back to the host's budget. */
  release: () => void;
}

/** One request and its response, under timeouts. It holds a connection until it is read to its end or closed. */
export class Reply implements Hop {
  readonly url: Url;
  /** The redirects that led here. */
  redirects: Hop[] = [];
  askedRange = false;
  /** Another request to the host was out at some time while this one waited for its answer. */
  hadCompany = false;
  readonly #options: ReplyOptions;
  readonly #scope: Scope;
  #exchange: Exchange | undefined;
  readonly #sentAtMs: number;
  readonly #peeked: Uint8Array[] = [];
  #receivedBytes = 0;
  /** On the body, and not counting the time that its reader took. */
  #waitedMs = 0;
  #waitingSinceMs: number | undefined;
  #cancelTimer: () => void = () => {};
  #closed = false;

  private constructor(url: Url, options: ReplyOptions) {
    this.url = url;
    this.#options = options;
    this.#sentAtMs = options.clock.now();
    options.hostStats.open++;
    this.#scope = new Scope(options.signal);
    this.#scope.signal.addEventListener('abort', () => this.close());
  }

  static async open(url: Url, headers: Record<string, string>, options: ReplyOptions): Promise<Reply> {
    const reply = new Reply(url, options);
    try {
      await reply.#send(headers);
      return reply;
    } catch (error) {
      reply.close();
      throw error;
    }
  }

  get status(): number {
    return this.#exchange?.status ?? 0;
  }

  get headers(): Headers {
    return this.#exchange?.headers ?? {};
  }

  get cookies(): string[] {
    return this.#exchange?.cookies ?? [];
  }

  /** The next bytes of the body, or nothing at its end. Time spent between calls is not a stall. */
  read(): Promise<Uint8Array | undefined> {
    return this.#peeked.length > 0 ? Promise.resolve(this.#peeked.shift()) : this.#receive();
  }

  /** The body's first bytes, as many as it has up to that number. They are still there to be read. */
  async peek(sizeBytes: number): Promise<Uint8Array> {
    while (this.#receivedBytes < sizeBytes && !this.#closed) {
      const chunk = await this.#receive();
      if (!chunk) break;
      this.#peeked.push(chunk);
    }
    return Buffer.concat(this.#peeked, Math.min(sizeBytes, this.#receivedBytes));
  }

  /** Whether the body has kept its reader waiting for this long, at a fraction of the host's usual speed. */
  isLagging(graceMs: number, ratio: number): boolean {
    const { clock, hostStats } = this.#options;
    const waitedMs = this.#waitedMs + clock.now() - (this.#waitingSinceMs ?? clock.now());
    return waitedMs >= graceMs && (ratio * this.#receivedBytes) / waitedMs < hostStats.typicalSpeed;
  }

  /** Makes the read that is waiting, and any later one, reject with this. */
  abort(reason: unknown): void {
    this.#scope.abort(reason);
  }

  async #receive(): Promise<Uint8Array | undefined> {
    const { clock, limiter, hostStats } = this.#options;
    const sinceMs = clock.now();
    this.#waitingSinceMs = sinceMs;
    try {
      this.#scope.signal.throwIfAborted();
      const chunk = await this.#exchange?.read();
      this.#waitingSinceMs = undefined;
      this.#waitedMs += clock.now() - sinceMs;
      this.#receivedBytes += chunk?.length ?? 0;
      if (chunk && limiter) await limiter.take(chunk.length, this.#scope.signal);
      if (chunk || this.#closed) return chunk;
      hostStats.noteReply(this.#receivedBytes, clock.now() - this.#sentAtMs);
      this.close();
      return undefined;
    } catch (error) {
      this.close();
      throw this.#scope.signal.aborted ? this.#scope.signal.reason : error;
    }
  }

  /** Nothing will look at this chunk again. */
  free(chunk: Uint8Array): void {
    this.#exchange?.free?.(chunk);
  }

  /** Passes the reply to another reader, whose signal then covers it. Says whether it is still open. */
  passTo(signal: AbortSignal | undefined): boolean {
    if (!this.#closed) this.#scope.follow(signal);
    return !this.#closed;
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Uint8Array> {
    try {
      for (let chunk = await this.read(); chunk; chunk = await this.read()) yield chunk;
    } finally {
      this.close();
    }
  }

  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#cancelTimer();
    this.#scope.close();
    const { clock, release, hostStats } = this.#options;
    hostStats.open--;
    if (this.#exchange?.close() ?? true) clock.after(CUT_LINGER_MS, release);
    else release();
  }

  async #send(headers: Record<string, string>): Promise<void> {
    const { clock, transport, fresh, timeouts, hostStats } = this.#options;
    const sent = ++hostStats.sent;
    this.askedRange = headers.range !== undefined;
    this.hadCompany = hostStats.open > 1;
    const stretch = 1 + Math.min(timeouts, 6) / 2;
    this.#waitingSinceMs = clock.now();
    this.#watch(HEADERS_TIMEOUT_MS * stretch, 'did not answer within');
    this.#exchange = await transport.get(this.url, headers, { signal: this.#scope.signal, fresh });
    this.#scope.signal.throwIfAborted();
    this.hadCompany ||= hostStats.sent > sent;
    this.#waitingSinceMs = undefined;
    this.#cancelTimer();
    this.#watch(IDLE_TIMEOUT_MS * stretch, 'stopped sending for');
  }

  /** One timer for the whole body, moved on when it fires, costs less than one for each chunk. */
  #watch(timeoutMs: number, fault: string): void {
    const { clock } = this.#options;
    const waitedMs = clock.now() - (this.#waitingSinceMs ?? clock.now());
    if (waitedMs < timeoutMs)
      this.#cancelTimer = clock.after(timeoutMs - waitedMs, () => this.#watch(timeoutMs, fault));
    else this.#scope.abort(new RangehaulError('timeout', `${this.url.host} ${fault} ${formatDuration(timeoutMs)}.`));
  }
}
