// Every request of a job passes its host's gate. The gate waits for a connection and for any pause that the host has
// asked for, which the budget shares between processes. It is also a circuit breaker: while the host fails as a whole,
// one trial request at a time goes out and the others wait.
import type { Clock } from '../../clock.js';
import { type Failure, RangehaulError } from '../../errors.js';
import { Notifier } from '../../signals.js';
import { formatDuration, MINUTE, SECOND } from '../../units.js';
import { HeldBack, HostDown, HostFault, isPostponed } from '../faults.js';
import type { HostBudget, SlotRequest } from '../transport.js';
import type { FaultPolicy } from './decide.js';
import { HostStats } from './host-stats.js';
import {
  deferralMs,
  MAX_WAIT_MS,
  pollMs,
  SILENCE_MS,
  silenceLeftMs,
  unprovenHostWaitMs,
  WAIT_WITH_MIRRORS_MS,
} from './timeouts.js';

/** This many faults in a row, with no answer between, open the breaker. */
const FAULTS_IN_A_ROW = 3;
/** After a health check has passed, the breaker stays closed for this long. */
const HEALTHY_FOR_MS = 2 * SECOND;
/** Long enough for the requests that are under way to end, or to join those that wait. */
const GATHER_MS = 250;
/** A process that has not tried for this long knows nothing of the host. */
const FORGET_AFTER_MS = 10 * MINUTE;

/** Asks the host for a byte of a file that it has served. Its answer or fault is noted like any other. */
export type HealthCheck = (signal: AbortSignal) => Promise<unknown>;

/** A wait as one process hands it to the next: for a host, or with no fault for a file that is not ready. */
export interface SavedWait {
  sinceMs: number;
  fault?: Failure;
  hasServed?: boolean;
}

/** What all of one job's gates share. */
interface GateContext {
  clock: Clock;
  budget: HostBudget;
  policy: FaultPolicy;
  tell(host: string, message: string): void;
}

interface FaultStreak {
  sinceMs: number;
  fault: HostFault;
  faultAtMs: number;
  faults: number;
  paths: Set<string>;
  /** The longest that any of its faults is worth waiting for. */
  worthMs: number;
  nextTrialAtMs: number;
  /** A trial is `due` from when a waiter is given the turn until its request goes out. `over` is for the last one. */
  trial?: 'due' | 'out' | 'over';
  /** It was taken over from another process, and has not been tried from this one. */
  isRecalled?: boolean;
  check?: Promise<unknown>;
}

export class HostGate {
  readonly stats = new HostStats();
  hasServed = false;
  /** Some reply's body has brought bytes. From then on, headers alone do not count as a sign of health. */
  hasSentBytes = false;
  answeredAtMs = -Infinity;
  /** When a body last brought bytes. */
  aliveAtMs = -Infinity;
  readonly host: string;
  readonly #job: GateContext;
  readonly #changed: Notifier;
  readonly #waiters = new Set<{ tries: number }>();
  /** Health checks by path, for the last two files that the host served. */
  readonly #checks = new Map<string, HealthCheck>();
  #streak: FaultStreak | undefined;
  #healthyUntilMs = -Infinity;

  constructor(host: string, job: GateContext) {
    this.host = host;
    this.#job = job;
    this.#changed = new Notifier(job.clock);
  }

  /** Waits for a connection, and gives the function that returns it. */
  async acquire(request: Omit<SlotRequest, 'longestPauseMs'>, hasOtherSource = false): Promise<() => void> {
    const { budget, clock, policy } = this.#job;
    const longestAskedMs = Math.min(policy.longestAskedMs, hasOtherSource ? WAIT_WITH_MIRRORS_MS : Infinity);
    const longestPauseMs = Math.min(longestAskedMs, policy.longestPauseMs);
    this.stats.queued++;
    try {
      return await budget.acquire(this.host, { ...request, longestPauseMs });
    } catch (error) {
      if (!isPostponed(error)) throw error;
      if (error.retryAtMs - clock.now() > longestAskedMs)
        throw this.down(
          error,
          'long wait',
          `That is ${hasOtherSource ? 'too long to wait' : 'longer than the timeout'}.`,
        );
      this.tell(error.message);
      throw error;
    } finally {
      this.stats.queued--;
    }
  }

  /** Call as a request is about to go out. Throws if it must not, and says whether it is the trial of a failing host. */
  admit(): boolean {
    const streak = this.#open;
    if (!streak) return false;
    const nowMs = this.#job.clock.now();
    const { code, message, status } = streak.fault;
    if (streak.trial !== 'due' && nowMs < streak.nextTrialAtMs)
      throw new HeldBack({ code, message, status }, this.host);
    streak.trial = 'out';
    streak.nextTrialAtMs = nowMs + SILENCE_MS + GATHER_MS;
    return true;
  }

  /** A host that has been silent is given longer, in case it is only slow, but not past the timeout. */
  trialSilenceMs(wantedMs: number): number {
    const streak = this.#open;
    if (!streak) return wantedMs;
    const { timeoutMs } = this.#job.policy;
    const waitedMs = this.#job.clock.now() - streak.sinceMs;
    if (streak.isRecalled && this.hasServed && waitedMs > timeoutMs) return timeoutMs;
    return Math.min(Math.max(wantedMs, waitedMs), silenceLeftMs(waitedMs, timeoutMs));
  }

  /** Holds every process's requests to the host, as its Retry-After asks. */
  pause(untilMs: number): void {
    if (untilMs - this.#job.clock.now() <= MAX_WAIT_MS) this.#job.budget.pause(this.host, untilMs);
  }

  tell(message: string): void {
    this.#job.tell(this.host, message);
  }

  noteServed(path: string, check: HealthCheck): void {
    this.hasServed = true;
    this.#checks.set(path, check);
    if (this.#checks.size > 2) this.#checks.delete(this.#checks.keys().next().value as string);
  }

  get canBeChecked(): boolean {
    return this.#checks.size > 0;
  }

  noteAnswer(): void {
    this.answeredAtMs = this.#job.clock.now();
    if (!this.#streak) return;
    this.#streak = undefined;
    this.#changed.notify();
  }

  /** A trial that is redirected within the host goes on with its next hop. */
  continueTrial(): void {
    if (this.#streak) this.#streak.trial = 'due';
  }

  noteFault(fault: HostFault, path: string, wasTrial: boolean): void {
    const { timeoutMs } = this.#job.policy;
    const nowMs = this.#job.clock.now();
    this.#streak ??= newStreak(fault, Math.max(this.answeredAtMs, fault.sinceMs ?? nowMs), nowMs);
    const streak = this.#streak;
    const waitedMs = nowMs - Math.max(streak.sinceMs, this.aliveAtMs);
    if (streak.paths.size < 100) streak.paths.add(path);
    Object.assign(streak, { fault, faultAtMs: nowMs, isRecalled: false });
    streak.faults += waitedMs >= timeoutMs ? FAULTS_IN_A_ROW : 1;
    streak.worthMs = Math.max(streak.worthMs, this.hasServed ? Infinity : unprovenHostWaitMs(fault, streak.paths.size));
    if (wasTrial) {
      const limitMs = Math.min(streak.worthMs, timeoutMs);
      streak.trial = waitedMs >= limitMs ? 'over' : undefined;
      streak.nextTrialAtMs = nowMs + (streak.trial ? SILENCE_MS : pollMs(waitedMs, limitMs));
      this.#changed.notify();
    } else if (fault.code === 'timeout' && streak.trial === undefined) {
      // The queued requests are held back first, so that the trial is not simply the next of them.
      streak.nextTrialAtMs = Math.max(streak.nextTrialAtMs, nowMs + GATHER_MS);
    }
  }

  /** Whether the faults are the host's, and not those of a few files. If it has served a file, a health check tells. */
  async isDown(signal: AbortSignal): Promise<boolean> {
    const streak = this.#open;
    if (!streak) return false;
    const checks = [...this.#checks];
    const [, check] = checks.findLast(([path]) => !streak.paths.has(path)) ?? checks.at(-1) ?? [];
    // Under a rate limit the check would only use up a request.
    if (!check || streak.fault.status === 429) return true;
    streak.check ??= check(signal).catch(() => {});
    await streak.check;
    if (this.#streak === streak) return true;
    this.#healthyUntilMs = this.#job.clock.now() + HEALTHY_FOR_MS;
    return false;
  }

  /**
   * Resolves when the host is back, or it is this caller's turn to try it. The turn goes to whoever has tried least,
   * and of those to the latest, so that a run of bad files cannot pass for a dead host.
   */
  async untilTurn(waiter: { tries: number; longestPauseMs: number }, signal: AbortSignal): Promise<void> {
    const { clock, policy } = this.#job;
    this.#waiters.add(waiter);
    try {
      for (let streak = this.#open; streak; streak = this.#open) {
        signal.throwIfAborted();
        const { fault, trial, worthMs, nextTrialAtMs } = streak;
        const nowMs = clock.now();
        const waitedMs = nowMs - streak.sinceMs;
        if (trial === 'over') {
          const kind = worthMs === Infinity ? 'host down' : 'unreachable';
          throw this.down(fault, kind, `Gave up on ${this.host} after ${formatDuration(waitedMs)}.`);
        }
        const isDue = nowMs >= nextTrialAtMs;
        if (isDue && [...this.#waiters].reduce((best, each) => (each.tries <= best.tries ? each : best)) === waiter) {
          streak.trial = 'due';
          streak.nextTrialAtMs = nowMs + pollMs(waitedMs);
          return;
        }
        if (waitedMs >= 5 * SECOND)
          this.tell(`Waiting for ${this.host}, for up to ${formatDuration(policy.timeoutMs)}: ${fault.problem}`);
        if (!isDue && !trial && waitedMs > waiter.longestPauseMs)
          throw new RangehaulError(fault.code, fault.message, {
            retryAtMs: nowMs + deferralMs(waitedMs, policy.timeoutMs),
          });
        await this.#changed.wait(signal, isDue ? pollMs(waitedMs) : nextTrialAtMs - nowMs);
      }
    } finally {
      this.#waiters.delete(waiter);
    }
  }

  down({ code, message, status }: RangehaulError, kind: HostDown['kind'], note: string): HostDown {
    return new HostDown({ code, status, message: `${message} ${note}` }, this.host, this.hasServed, kind);
  }

  /** For the invocation that goes on with the wait. */
  get saved(): SavedWait | undefined {
    if (!this.#open) return undefined;
    const { sinceMs, fault } = this.#open;
    return { sinceMs, fault: { code: fault.code, message: fault.message }, hasServed: this.hasServed };
  }

  recall({ sinceMs, fault, hasServed = false }: SavedWait): void {
    this.hasServed ||= hasServed;
    if (!fault || this.answeredAtMs > sinceMs) return;
    const streak = newStreak(new HostFault(fault, this.host), sinceMs, this.#job.clock.now());
    this.#streak = { ...streak, faults: FAULTS_IN_A_ROW, worthMs: Infinity, isRecalled: true };
  }

  /** The streak, if it has opened the breaker. */
  get #open(): FaultStreak | undefined {
    if (!this.#streak) return undefined;
    const nowMs = this.#job.clock.now();
    if (nowMs - this.#streak.faultAtMs > FORGET_AFTER_MS + this.#job.policy.timeoutMs) this.#streak = undefined;
    const isOpen = (this.#streak?.faults ?? 0) >= FAULTS_IN_A_ROW && nowMs >= this.#healthyUntilMs;
    return isOpen ? this.#streak : undefined;
  }
}

function newStreak(fault: HostFault, sinceMs: number, nowMs: number): FaultStreak {
  return { sinceMs, fault, faultAtMs: nowMs, faults: 0, paths: new Set(), worthMs: 0, nextTrialAtMs: nowMs };
}
