// What a transfer does when its origin fails: the longer it has run, the more there is to lose.

import { canOutlast, mayHaveExpired } from '../engine/outage.js';
import type { Step } from '../engine/step.js';
import { hasCode } from '../errors.js';
import type { Plan } from '../job/records.js';
import { mayPass } from '../origin/faults.js';
import { DEFAULT_RETRY_MS } from '../origin/pace/patience.js';
import type { RangeFetcher } from '../origin/range-fetcher.js';
import { MINUTE } from '../units.js';

function ageMs({ engine, startedAtMs, endsAtMs }: Step, plan: Plan): number {
  // A function's turn is a slice of the transfer. On one machine the time before this run was a pause.
  return engine.ports.clock.now() - (Number.isFinite(endsAtMs) ? plan.plannedAtMs : startedAtMs);
}

/** For a fault of the file alone. The timeout bounds it. */
export function outageRetryMs(step: Step, plan: Plan): number {
  return DEFAULT_RETRY_MS + ageMs(step, plan) / 4;
}

/** Whether to keep the parts and wait, rather than drop them for the next fallback. */
export async function isWorthWaitingFor(
  error: unknown,
  step: Step,
  { plan, fetcher, doneBytes }: { plan: Plan; fetcher: RangeFetcher; doneBytes: number },
): Promise<boolean> {
  const { profile } = step.engine.ports;
  // The file can be had from there, starting anew.
  if (fetcher.hasUnlikeMirror) return false;
  if (canOutlast(error, profile)) return true;
  // Until a second part has come, it may be ranges that the origin cannot do, or a link that works only once.
  if (doneBytes <= (hasCode(error, 'unauthorized') ? 0 : plan.partBytes)) return false;
  if (hasCode(error, 'timeout')) return true;
  if (!profile.pausesForOutage) return false;
  if (mayPass(error)) return ageMs(step, plan) > MINUTE;
  return mayHaveExpired(error) && fetcher.isWithdrawn(step.signal);
}
