import type { Clock } from '../clock.js';
import { RangehaulError } from '../errors.js';
import { allowance, type Holder, type HostRow, shrunk } from '../job/host-shares.js';
import { isHeld, newOwner, type Presence } from '../job/leases.js';
import type { Rows } from '../job/rows.js';
import type { HostBudget, SlotRequest, Transport } from '../origin/transport.js';
import { Bell } from '../signals.js';
import { SECOND } from '../units.js';

const LEASE_MS = 30 * SECOND;
/** A holder stops using its lease this long before others may take it, because clocks differ. */
const LEASE_MARGIN_MS = 10 * SECOND;
const REVIEW_MS = SECOND;
const STARVED_REVIEW_MS = 200;
const ALONE_WAIT_MS = 5 * SECOND;

export interface BudgetOptions {
  rows: Rows;
  clock: Clock;
  transport: Pick<Transport, 'trim'>;
  presence?: Presence;
  onPause?: (host: string, untilMs: number) => void;
}

/** One budget for each host, shared by every process through the ledger. */
export class LedgerHostBudget implements HostBudget {
  readonly #options: BudgetOptions;
  readonly #id: string;
  readonly #pools = new Map<string, HostPool>();

  constructor(options: BudgetOptions) {
    this.#options = options;
    this.#id = newOwner(options.clock, options.presence);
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
    const pool = this.#pools.get(host) ?? new HostPool(host, this.#id, this.#options);
    this.#pools.set(host, pool);
    return pool;
  }
}

interface Waiter extends SlotRequest {
  sinceMs: number;
  admit(release: () => void): void;
  refuse(reason: unknown): void;
}

/** This process's share of one host. It hands connections out from memory, and reviews the share in the background. */
class HostPool {
  readonly #host: string;
  readonly #id: string;
  readonly #options: BudgetOptions;
  readonly #needsReview: Bell;
  readonly #released: Bell;
  readonly #waiting = new Set<Waiter>();
  readonly #open = new Set<Waiter>();
  #allowed = 0;
  #allowedUntilMs = 0;
  /** What the ledger was last told, and the most that has been wanted since. */
  #declared = { wanted: 0, limit: 0 };
  #peakWanted = 0;
  #pausedUntilMs = 0;
  #mustShrink = false;
  #isUrgent = false;
  #reviewing: Promise<void> | undefined;

  constructor(host: string, id: string, options: BudgetOptions) {
    this.#host = host;
    this.#id = id;
    this.#options = options;
    this.#needsReview = new Bell(options.clock);
    this.#released = new Bell(options.clock);
  }

  acquire(request: SlotRequest): Promise<() => void> {
    return new Promise((resolve, reject) => {
      const { signal, connections } = request;
      signal.throwIfAborted();
      const leave = <T>(settle: (value: T) => void, value: T): void => {
        this.#waiting.delete(waiter);
        signal.removeEventListener('abort', abort);
        settle(value);
      };
      const abort = (): void => waiter.refuse(signal.reason);
      const waiter: Waiter = {
        ...request,
        sinceMs: this.#options.clock.now(),
        admit: (release) => leave(resolve, release),
        refuse: (reason) => leave(reject, reason),
      };
      signal.addEventListener('abort', abort);
      this.#waiting.add(waiter);
      this.#peakWanted = Math.max(this.#peakWanted, this.#open.size + this.#waiting.size);
      if (connections < this.#declared.limit) this.#allowed = 0;
      this.#admit();
      if (connections < this.#declared.limit || Math.min(this.#peakWanted, connections) > this.#declared.wanted) {
        this.#reviewSoon();
      }
    });
  }

  shrink(): void {
    this.#mustShrink = true;
    this.#allowed = Math.min(this.#allowed, Math.max(1, this.#open.size - 1));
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
    for (const waiter of this.#waiting) {
      if (this.#pausedUntilMs - nowMs > waiter.longestPauseMs) {
        const message = `${this.#host} asks for no requests until ${new Date(this.#pausedUntilMs).toISOString()}.`;
        waiter.refuse(new RangehaulError('throttled', message, { retryAtMs: this.#pausedUntilMs }));
      } else if (nowMs >= this.#pausedUntilMs) {
        if (!this.#hasRoomFor(waiter, nowMs)) return;
        this.#open.add(waiter);
        waiter.admit(() => {
          if (!this.#open.delete(waiter)) return;
          this.#admit();
          this.#released.ring();
        });
      }
    }
  }

  #hasRoomFor(waiter: Waiter, nowMs: number): boolean {
    if (this.#open.size >= this.#allowed || nowMs >= this.#allowedUntilMs) return false;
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
    this.#needsReview.ring();
    this.#reviewing ??= this.#keepReviewing();
  }

  async #keepReviewing(): Promise<void> {
    for (;;) {
      this.#isUrgent = false;
      try {
        await this.#review();
      } catch (error) {
        this.#declared = { wanted: 0, limit: 0 };
        for (const waiter of this.#waiting) waiter.refuse(error);
      }
      this.#admit();
      if (this.#isUrgent) continue;
      if (this.#declared.wanted + this.#open.size + this.#waiting.size === 0) break;
      await this.#needsReview.wait(undefined, this.#waiting.size > 0 ? STARVED_REVIEW_MS : REVIEW_MS);
    }
    this.#reviewing = undefined;
  }

  async #review(): Promise<void> {
    const { rows, clock, transport, presence } = this.#options;
    const mustShrink = this.#mustShrink;
    this.#mustShrink = false;
    let allowed = 0;
    let mine: Holder | undefined;

    const row = await rows.update<HostRow>({ partition: `host#${this.#host}`, sort: 'host' }, (stored) => {
      const nowMs = clock.now();
      const holders = (stored?.holders ?? []).filter((holder) => isHeld(holder, nowMs, presence));
      const index = holders.findIndex(({ owner }) => owner === this.#id);
      mine = this.#stake(holders[index], nowMs);
      holders.splice(index < 0 ? holders.length : index, 1, mine);

      let next: HostRow = { ...stored, holders };
      if (mustShrink) next = shrunk(next, nowMs);
      if (this.#pausedUntilMs > Math.max(nowMs, next.pausedUntilMs ?? 0)) next.pausedUntilMs = this.#pausedUntilMs;
      allowed = allowance(next, this.#id, nowMs);
      mine.held = Math.max(allowed, this.#open.size);
      // What is given back must be out of use before the ledger says so; what is gained, only after.
      this.#allowed = Math.min(this.#allowed, allowed);
      transport.trim(this.#host, mine.held);
      next.holders = holders.filter(({ wanted, held }) => wanted + held > 0);
      return JSON.stringify(next) === JSON.stringify(stored ?? { holders: [] }) ? undefined : next;
    });

    this.#allowed = allowed;
    this.#allowedUntilMs = (mine?.untilMs ?? 0) - LEASE_MARGIN_MS;
    this.#declared = { wanted: mine?.wanted ?? 0, limit: mine?.wanted ? mine.limit : 0 };
    this.#peakWanted = this.#open.size + this.#waiting.size;
    this.#notePause(row?.pausedUntilMs ?? 0);
  }

  #stake(previous: Holder | undefined, nowMs: number): Holder {
    const limits = [...this.#open, ...this.#waiting].map(({ connections }) => connections);
    const limit = limits.length > 0 ? Math.min(...limits) : this.#declared.limit || 1;
    const isFresh = previous !== undefined && previous.untilMs - nowMs > LEASE_MS - LEASE_MARGIN_MS / 2;
    return {
      owner: this.#id,
      limit,
      wanted: Math.min(limit, Math.max(this.#peakWanted, limits.length)),
      held: previous?.held ?? 0,
      untilMs: isFresh ? previous.untilMs : nowMs + LEASE_MS,
    };
  }
}
