// Which jobs must obey a host's Retry-After. These rules are pure; engine/hosts/pool.ts applies them.
import { SECOND } from '../units.js';
import type { JobRow } from './records.js';

/** Every job sits through a wait that ends this soon after its start, so a script that loops is held back too. */
const SHORT_WAIT_MS = 20 * SECOND;

/** One run of a job. */
export interface JobRun {
  job: string;
  startedAtMs: number;
}

export interface Pause {
  sinceMs: number;
  untilMs: number;
  /** The run that the host told to wait. */
  told?: JobRun;
}

export const NO_PAUSE: Pause = { sinceMs: 0, untilMs: 0 };

export function runOf({ id, createdAtMs, resumedAtMs }: JobRow): JobRun {
  return { job: id, startedAtMs: resumedAtMs ?? createdAtMs };
}

/**
 * Whether the run began during a long pause. It may have another login, and the host may have recovered, so it is
 * bound only while the run that was told is still going.
 */
export function isLatecomer(run: JobRun | undefined, { sinceMs, untilMs }: Pause): boolean {
  return run !== undefined && run.startedAtMs > sinceMs && untilMs - run.startedAtMs > SHORT_WAIT_MS;
}

/** The longer of two pauses, unless one is the host's answer to a latecomer to the other. On a tie it is the first. */
export function standingPause(first: Pause, second: Pause): Pause {
  if (isLatecomer(first.told, second)) return first;
  return isLatecomer(second.told, first) || second.untilMs > first.untilMs ? second : first;
}
