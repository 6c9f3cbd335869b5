// What a transfer does when its origin goes away: the longer it has run, the more there is to lose.

import type { Step } from '../engine/step.js';
import { hasCode, RangehaulError } from '../errors.js';
import type { Plan } from '../job/records.js';
import { DEFAULT_RETRY_MS } from '../origin/patience.js';
import { mayPass } from '../origin/retry.js';
import { MINUTE } from '../units.js';

const MAX_RETRY_MS = 10 * MINUTE;

export function outageRetryMs({ engine, startedAtMs, endsAtMs }: Step, plan: Plan): number {
  // A function's turn is a slice of the transfer. On one machine the time before this run was a pause.
  const sinceMs = Number.isFinite(endsAtMs) ? plan.plannedAtMs : startedAtMs;
  return Math.min(MAX_RETRY_MS, DEFAULT_RETRY_MS + (engine.ports.clock.now() - sinceMs) / 4);
}

/** A file that fails loses its parts. Among many that is the lesser evil, since the rest must go on. */
export function isWorthPausingFor(error: unknown, { engine, job }: Step, plan: Plan): boolean {
  const { clock, profile } = engine.ports;
  const hasRunLong = clock.now() - plan.plannedAtMs > profile.pauseForOutageAfterMs;
  return job.request.url !== undefined && hasRunLong && (mayPass(error) || hasCode(error, 'unauthorized'));
}

/** Whoever follows the job pauses it on this error. */
export function outage(cause: unknown): RangehaulError {
  const advice = 'The job is paused with its finished parts: run it again to go on, or cancel it.';
  return new RangehaulError('unavailable', `${(cause as Error).message} ${advice}`, { cause });
}
