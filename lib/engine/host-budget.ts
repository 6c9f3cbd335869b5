import { hasCode, RangehaulError } from '../errors.js';
import type { HostBudget, SlotRequest, Transport } from '../origin/transport.js';
import { Notifier } from '../signals.js';
import { SECOND } from '../units.js';
import { type ClaimOptions, type Demand, HostClaim, type Review } from './host-claim.js';

const REVIEW_MS = SECOND;
const CONTENDED_REVIEW_MS = 200;
/** Often enough to renew a claim in good time. */
const RAREST_REVIEW_MS = 8 * SECOND;
/** Each holder reads every other's row, so with many they review less often, and read no more than this together. */
const ROWS_READ_PER_MS = 10;
const ALONE_WAIT_MS = 5 * SECOND;
/** A short outage of the ledger is waited out here, where it does not use up the retries meant for the origin. */
const OUTAGE_WAIT_MS = 30 * SECOND;

interface BudgetOptions extends ClaimOptions {
  transport: Pick<Transport, 'trim'>;
  onPause?: (host: string, untilMs: number) => void;
}

/** One budget for each host, shared by every process through the ledger. */
export class LedgerHostBudget implements HostBudget {
  readonly #options: BudgetOptions;
  readonly #pools = new Map<string, HostPool>();

  constructor(options: BudgetOptions) {
    this.#options = options;
  }

  acquire(host: string, request: SlotRequest): Promise<() => void> {
    return this.#pool(host).acquire(request);
  }

  shrink(host: string): void {
    this.#pool(host).shrink();
  }

  pause(host: string, untilMs: number): void {
    this.#pool(host).pause(untilMs);
  }

  /** Gives back all that is not in use. Call it before the process ends or is frozen. */
  async settle(): Promise<void> {
    await Promise.all([...this.#pools.values()].map((pool) => pool.settle()));
  }

  #pool(host: string): HostPool {
    const pool = this.#pools.get(host) ?? new HostPool(host, this.#options);
    this.#pools.set(host, pool);
    return pool;
  }
}

interface Waiter extends Omit<SlotRequest, 'signal'> {
  sinceMs: number;
  admit(release: () => void): void;
  refuse(reason: unknown): void;
}

function* inTurn(waiting: ReadonlySet<Waiter>): Generator<Waiter> {
  for (const turn of ['first', undefined, 'last']) for (const each of waiting) if (each.priority === turn) yield each;
}

/** This process's share of one host. It hands connections out from memory, and reviews the share in the background. */
class HostPool {
  readonly #host: string;
  readonly #claim: HostClaim;
  readonly #options: BudgetOptions;
  readonly #needsReview: Notifier;
  readonly #released: Notifier;
  readonly #waiting = new Set<Waiter>();
  readonly #open = new Set<Waiter>();
  /** What the ledger was last told, and the most that has been wanted since. */
  #declared = { wanted: 0, limit: 0 };
  #peakWanted = 0;
  #pausedUntilMs = 0;
  #mustShrink = false;
  #isUrgent = false;
  #reviewing: Promise<void> | undefined;

  constructor(host: string, options: BudgetOptions) {
    this.#host = host;
    this.#claim = new HostClaim(host, options);
    this.#options = options;
    this.#needsReview = new Notifier(options.clock);
    this.#released = new Notifier(options.clock);
  }

  acquire(request: SlotRequest): Promise<() => void> {
    return new Promise((resolve, reject) => {
      const { signal, connections, alone, priority, longestPauseMs } = request;
      signal.throwIfAborted();
      const leave = <T>(settle: (value: T) => void, value: T): void => {
        this.#waiting.delete(waiter);
        signal.removeEventListener('abort', abort);
        settle(value);
      };
      const abort = (): void => waiter.refuse(signal.reason);
      const waiter: Waiter = {
        connections,
        alone,
        priority,
        longestPauseMs,
        sinceMs: this.#options.clock.now(),
        admit: (release) => leave(resolve, release),
        refuse: (reason) => leave(reject, reason),
      };
      signal.addEventListener('abort', abort);
      this.#waiting.add(waiter);
      this.#peakWanted = Math.max(this.#peakWanted, this.#open.size + this.#waiting.size);
      if (connections < this.#declared.limit) this.#claim.lowerTo(0);
      this.#admit();
      if (connections < this.#declared.limit || Math.min(this.#peakWanted, connections) > this.#declared.wanted) {
        this.#reviewSoon();
      }
    });
  }

  shrink(): void {
    this.#mustShrink = true;
    this.#claim.lowerTo(Math.max(1, this.#open.size - 1));
    this.#reviewSoon();
  }

  pause(untilMs: number): void {
    this.#notePause(untilMs);
    this.#reviewSoon();
  }

  async settle(): Promise<void> {
    // A connection that was just cut is released a moment later.
    for (let tries = 0; tries < 8 && this.#open.size > 0 && this.#waiting.size === 0; tries++) {
      await this.#released.wait(undefined, 10);
    }
    if (!this.#reviewing || this.#open.size + this.#waiting.size > 0) return;
    this.#peakWanted = 0;
    this.#reviewSoon();
    await Promise.race([this.#reviewing, this.#released.wait()]);
  }

  #admit(): void {
    const nowMs = this.#options.clock.now();
    for (const waiter of inTurn(this.#waiting)) {
      if (this.#pausedUntilMs - nowMs > waiter.longestPauseMs) {
        const message = `${this.#host} asks for no requests until ${new Date(this.#pausedUntilMs).toISOString()}.`;
        waiter.refuse(new RangehaulError('throttled', message, { retryAtMs: this.#pausedUntilMs }));
      } else if (nowMs >= this.#pausedUntilMs) {
        if (!this.#hasRoomFor(waiter, nowMs)) return;
        this.#open.add(waiter);
        waiter.admit(() => {
          if (!this.#open.delete(waiter)) return;
          this.#admit();
          this.#released.notify();
        });
      }
    }
  }

  #hasRoomFor(waiter: Waiter, nowMs: number): boolean {
    if (this.#open.size >= this.#claim.allowed) return false;
    const wantsSolitude = ({ alone, sinceMs }: Waiter): boolean => alone === true && nowMs - sinceMs < ALONE_WAIT_MS;
    return this.#open.size === 0 || ![waiter, ...this.#open].some(wantsSolitude);
  }

  #notePause(untilMs: number): void {
    const { clock, onPause } = this.#options;
    if (untilMs > Math.max(this.#pausedUntilMs, clock.now()) + 5 * SECOND) onPause?.(this.#host, untilMs);
    this.#pausedUntilMs = Math.max(this.#pausedUntilMs, untilMs);
  }

  #reviewSoon(): void {
    this.#isUrgent = true;
    this.#needsReview.notify();
    this.#reviewing ??= this.#keepReviewing();
  }

  async #keepReviewing(): Promise<void> {
    for (;;) {
      this.#isUrgent = false;
      const review = await this.#review();
      this.#admit();
      if (this.#isUrgent || review?.isUnproven) continue;
      if (this.#declared.wanted + this.#open.size + this.#waiting.size === 0) break;
      const crowdedMs = Math.min(RAREST_REVIEW_MS, (review?.holderCount ?? 0) ** 2 / ROWS_READ_PER_MS);
      const usualMs = review?.isContended || this.#waiting.size > 0 ? CONTENDED_REVIEW_MS : REVIEW_MS;
      await this.#needsReview.wait(undefined, Math.max(usualMs, crowdedMs));
    }
    this.#reviewing = undefined;
  }

  async #review(): Promise<Review | undefined> {
    const { clock, transport } = this.#options;
    try {
      const review = await this.#claim.review(
        () => this.#takeDemand(),
        (keep) => transport.trim(this.#host, keep),
      );
      this.#declared = { wanted: review.wanted, limit: review.wanted > 0 ? review.limit : 0 };
      this.#notePause(review.pausedUntilMs);
      return review;
    } catch (error) {
      this.#declared = { wanted: 0, limit: 0 };
      const waitingSinceMs = hasCode(error, 'unavailable') ? clock.now() - OUTAGE_WAIT_MS : Infinity;
      for (const waiter of this.#waiting) if (waiter.sinceMs < waitingSinceMs) waiter.refuse(error);
      return undefined;
    }
  }

  /** Covers the time since it was last taken. */
  #takeDemand(): Demand {
    const limits = [...this.#open, ...this.#waiting].map(({ connections }) => connections);
    const limit = limits.length > 0 ? Math.min(...limits) : this.#declared.limit || 1;
    const wanted = Math.min(limit, Math.max(this.#peakWanted, limits.length));
    const mustShrink = this.#mustShrink;
    this.#peakWanted = limits.length;
    this.#mustShrink = false;
    return { limit, wanted, mustShrink, inUse: this.#open.size, pausedUntilMs: this.#pausedUntilMs };
  }
}
