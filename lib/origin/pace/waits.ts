import { hash } from 'node:crypto';
import type { Clock } from '../../clock.js';
import { MINUTE } from '../../units.js';
import type { HostBudget } from '../transport.js';
import type { FaultPolicy } from './decide.js';
import { HostGate, type SavedWait } from './host-gate.js';
import { DEFAULT_RETRY_MS, DEFAULT_TIMEOUT_MS, MAX_WAIT_MS } from './timeouts.js';

const MAX_SAVED = 200;
/** A list can have hundreds of dead hosts. */
const NOTICES_A_MINUTE = 5;

export type SavedWaits = Record<string, SavedWait>;

export interface WaitOptions extends Partial<Pick<FaultPolicy, 'longestPauseMs' | 'pausesForOutage'>> {
  clock: Clock;
  budget: HostBudget;
  /** How long a host or a file that brings nothing is waited for. If given, it bounds Retry-After as well. */
  timeoutMs?: number;
  /** Told what is being waited for, about once a minute for each host. */
  onWait?: (message: string) => void;
}

/** What one job is waiting for, and since when. */
export class Waits {
  readonly clock: Clock;
  readonly budget: HostBudget;
  readonly policy: FaultPolicy;
  readonly #onWait: WaitOptions['onWait'];
  readonly #hosts = new Map<string, HostGate>();
  readonly #files = new Map<string, SavedWait>();
  readonly #toldAtMs = new Map<string, number>();

  constructor({ clock, budget, onWait, timeoutMs, longestPauseMs = Infinity, pausesForOutage = true }: WaitOptions) {
    this.clock = clock;
    this.budget = budget;
    this.#onWait = onWait;
    this.policy = {
      timeoutMs: timeoutMs ?? DEFAULT_TIMEOUT_MS,
      retryMs: DEFAULT_RETRY_MS,
      longestAskedMs: timeoutMs ?? MAX_WAIT_MS,
      longestPauseMs,
      pausesForOutage,
    };
  }

  get saved(): SavedWaits | undefined {
    const hosts = [...this.#hosts].flatMap(([host, { saved }]) => (saved ? [[host, saved] as const] : []));
    const entries = [...hosts, ...this.#files].slice(0, MAX_SAVED);
    return entries.length > 0 ? Object.fromEntries(entries) : undefined;
  }

  recall(saved: SavedWaits): void {
    for (const [key, wait] of Object.entries(saved)) {
      if (wait.fault) this.gateOf(key).recall(wait);
      else this.#files.set(key, wait);
    }
  }

  gateOf(host: string): HostGate {
    const gate = this.#hosts.get(host) ?? new HostGate(host, this);
    this.#hosts.set(host, gate);
    return gate;
  }

  /** When the wait for this file began, which is now if it is the first that is known of it. */
  fileSinceMs(url: string): number {
    const wait = this.#files.get(keyOf(url)) ?? { sinceMs: this.clock.now() };
    this.#files.set(keyOf(url), wait);
    return wait.sinceMs;
  }

  endFileWait(url: string): void {
    if (this.#files.size > 0) this.#files.delete(keyOf(url));
  }

  tell(host: string, message: string): void {
    const nowMs = this.clock.now();
    for (const [each, atMs] of this.#toldAtMs) if (nowMs - atMs >= MINUTE) this.#toldAtMs.delete(each);
    if (this.#toldAtMs.has(host) || this.#toldAtMs.size >= NOTICES_A_MINUTE) return;
    this.#toldAtMs.set(host, nowMs);
    this.#onWait?.(message);
  }
}

function keyOf(url: string): string {
  return `/${hash('sha256', url).slice(0, 16)}`;
}
