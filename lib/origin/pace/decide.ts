// The one decision about a fault. It is pure. It is asked after a request has failed, and once the retries are spent it
// is asked again about the whole file. test/origin/decisions.md tabulates its answers.
import { formatDuration, MINUTE, SECOND } from '../../units.js';
import { type Facts, type FaultKind, faultKindOf, HostDown, isFirmRefusal } from '../faults.js';
import { type Attempted, anotherWay, type Fallback, isolateFault, sameAgain, steadier } from './fallbacks.js';
import { deferralMs, pollMs } from './timeouts.js';

export interface FaultPolicy {
  /** How long a slow origin is waited for. */
  timeoutMs: number;
  /** How long a fault is retried that nothing promises will pass. */
  retryMs: number;
  /** The fewest tries before giving up, in place of each kind's own number. */
  leastTries?: number;
  /** An origin that asks for a longer wait than this has, in effect, said no. */
  longestAskedMs: number;
  /** A longer wait is handed over to a later invocation. */
  longestPauseMs: number;
  /** Someone follows the job, and can bring a fresh link or come back much later. */
  pausesForOutage: boolean;
}

/** What has happened since the request last made progress, including this fault. */
export interface RequestHistory {
  nowMs: number;
  tries: number;
  waitedMs: number;
  /** Uniform in [0, 1), to spread retries out. */
  jitter: number;
  /** Whether the host has answered any other request in that time. */
  hostHasAnswered?: boolean;
  /** The request is for a range of a file that has been served, at its own URL or a mirror's. */
  rangeAt?: 'primary' | 'mirror';
}

export interface FileHistory extends Attempted {
  /** There are finished parts, which anything but a pause would throw away. */
  hasParts?: boolean;
  /** How long those have taken. */
  ageMs?: number;
  hostHasServed?: boolean;
  /** The job has several files, all on this host. */
  isOnlyHost?: boolean;
}

export type Decision =
  | { action: 'retry'; atMs: number }
  | ({ action: 'next source' } & Fallback)
  /** All finished work is kept. With no time, it is an outage of unknown length. */
  | { action: 'pause'; untilMs?: number }
  /** For a request, `hostDown` says that the whole host is given up. For a file, `endsJob` says that the job is. */
  | { action: 'fail'; note?: string; hostDown?: HostDown['kind']; endsJob?: boolean };

/** The clock also runs while a request waits for a connection, so time alone does not show that enough was tried. */
interface Patience {
  limit?: 'retryMs' | 'timeoutMs';
  leastTries: number;
}

interface Rule {
  retry?: Patience;
  next?: (attempted: Attempted) => Fallback | undefined;
  /**
   * Whether the file pauses. Workers fetch by range, and a fallback would drop their parts, so for some kinds they
   * pause `at once`, or `when old`. Otherwise pausing comes `last`, in place of failing, if there is something to keep.
   */
  pause?: 'always' | 'at once' | 'when old' | 'last';
  /** Only a user can end that pause. */
  needsUser?: boolean;
  /** Every other file would fail in the same way. */
  endsJob?: boolean;
}

const BRIEFLY: Patience = { limit: 'retryMs', leastTries: 5 };

const RULES: Record<FaultKind, Rule> = {
  failing: { retry: BRIEFLY, next: anotherWay, pause: 'when old' },
  rationed: { retry: { limit: 'timeoutMs', leastTries: 5 }, next: anotherWay, pause: 'when old' },
  silent: { retry: { limit: 'timeoutMs', leastTries: 2 }, next: anotherWay, pause: 'at once' },
  'asked to wait': { retry: { limit: 'timeoutMs', leastTries: 21 }, next: anotherWay, pause: 'when old' },
  'not ready': { retry: { limit: 'timeoutMs', leastTries: 1 }, next: anotherWay, pause: 'when old' },
  postponed: { pause: 'always' },
  'host down': { next: anotherWay, pause: 'at once' },
  unreachable: { next: anotherWay, pause: 'at once' },
  'long wait': { next: anotherWay, pause: 'at once', needsUser: true },
  refused: { next: anotherWay, pause: 'last', needsUser: true },
  'login refused': { next: anotherWay, pause: 'last', needsUser: true, endsJob: true },
  missing: { next: anotherWay },
  'stand-in': { next: anotherWay, pause: 'last' },
  changed: { next: steadier },
  corrupt: { next: isolateFault },
  'upload lost': { next: sameAgain },
  'service down': { retry: { limit: 'retryMs', leastTries: 1 }, pause: 'always' },
  blocked: { pause: 'always' },
  'no bucket': { endsJob: true },
  final: {},
};

const FIRST_BACKOFF_MS = 100;
const LONGEST_BACKOFF_MS = 5 * SECOND;
const OLD_MS = MINUTE;

export function decide(fault: Facts, history: RequestHistory | FileHistory, policy: FaultPolicy): Decision {
  return 'tries' in history ? afterRequest(fault, history, policy) : afterAttempt(fault, history, policy);
}

function afterRequest(fault: Facts, history: RequestHistory, policy: FaultPolicy): Decision {
  const { nowMs, tries, waitedMs } = history;
  const kind = faultKindOf(fault);
  const patience = RULES[kind].retry ?? patienceForRange(fault, history);
  if (!patience) return { action: 'fail' };
  const askedMs = (fault.retryAtMs ?? nowMs) - nowMs;
  if (askedMs > policy.longestAskedMs) {
    const hostDown = kind === 'asked to wait' ? 'long wait' : undefined;
    return { action: 'fail', note: `It asks for a wait of ${formatDuration(askedMs)}.`, hostDown };
  }
  const limitMs = patience.limit ? Math.min(policy[patience.limit], policy.timeoutMs) : 0;
  // A host that tells everyone to wait is given as long as one wait may last, however seldom it has been asked.
  const isWholeHost = kind === 'asked to wait' && !history.hostHasAnswered;
  const hasTriedEnough =
    tries >= (policy.leastTries ?? patience.leastTries) || (isWholeHost && waitedMs >= policy.longestAskedMs);
  if (hasTriedEnough && waitedMs >= limitMs)
    return {
      action: 'fail',
      note: patience.limit && effortNote(kind, history),
      hostDown: isWholeHost ? 'host down' : undefined,
    };
  if (kind === 'not ready') return poll(askedMs, history, policy);
  // After a silence, or where the gate does the waiting, a rest would add nothing. A first cut is most often an idle
  // connection that the origin had closed.
  const needsNoRest = kind === 'silent' || kind === 'asked to wait' || (tries === 1 && fault.code === 'network');
  const backoffMs = Math.min(LONGEST_BACKOFF_MS, FIRST_BACKOFF_MS * 2 ** (tries - 1));
  return { action: 'retry', atMs: needsNoRest ? nowMs : nowMs + (backoffMs * (1 + history.jitter)) / 2 };
}

/** The URL has served this file. So a 403 is more likely about load than rights, and another refusal may be a fluke. */
function patienceForRange(fault: Facts, { rangeAt }: RequestHistory): Patience | undefined {
  if (rangeAt && isFirmRefusal(fault) && fault.status === 403) return BRIEFLY;
  const mayBeFluke = rangeAt === 'primary' && (fault.code === 'ranges_unusable' || isFirmRefusal(fault));
  return mayBeFluke ? { leastTries: 3 } : undefined;
}

function poll(askedMs: number, { nowMs, waitedMs }: RequestHistory, policy: FaultPolicy): Decision {
  const { timeoutMs, longestPauseMs } = policy;
  if (waitedMs + askedMs > longestPauseMs)
    return { action: 'pause', untilMs: nowMs + Math.max(askedMs, deferralMs(waitedMs, timeoutMs)) };
  return { action: 'retry', atMs: nowMs + Math.max(askedMs, pollMs(waitedMs, timeoutMs)) };
}

function effortNote(kind: FaultKind, { tries, waitedMs }: RequestHistory): string {
  const time = formatDuration(waitedMs);
  if (kind === 'not ready') return `Waited for ${time}; a longer --timeout waits longer.`;
  if (kind === 'asked to wait') return `Waited as asked for ${time}.`;
  return tries > 1 ? `Tried ${tries} times in ${time}.` : `Waited for ${time}.`;
}

function afterAttempt(fault: Facts, history: FileHistory, policy: FaultPolicy): Decision {
  const { next, pause, needsUser, endsJob } = RULES[faultKindOf(fault)];
  if (pause === 'always') return { action: 'pause', untilMs: fault.retryAtMs };
  const fallback = next?.(history);
  const isOld = policy.pausesForOutage && (history.ageMs ?? 0) > OLD_MS;
  const comesFirst = history.wasRanged && (pause === 'at once' || (pause === 'when old' && isOld));
  const mayPause = pause && (policy.pausesForOutage || !needsUser) && (comesFirst || !fallback);
  if (mayPause && hasSomethingToKeep(fault, history, policy)) return { action: 'pause' };
  return fallback ? { action: 'next source', ...fallback } : { action: 'fail', endsJob };
}

function hasSomethingToKeep(fault: Facts, history: FileHistory, { pausesForOutage }: FaultPolicy): boolean {
  if (!(fault instanceof HostDown)) return history.hasParts === true;
  // If the job's only host is down, one pause tells the user more than a failure for each file.
  const isWholeJob = history.isOnlyHost && fault.kind === 'host down' && pausesForOutage;
  return Boolean(history.hasParts || fault.hasServed || history.hostHasServed || isWholeJob);
}
