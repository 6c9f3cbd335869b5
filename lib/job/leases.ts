import { type Clock, randomToken } from '../clock.js';
import type { LeaseRow } from './records.js';

/** Where one process can tell that another has died, the dead one's leases end at once. */
export interface Presence {
  /** This process. It has no `/`. */
  id: string;
  isGone(id: string): boolean;
}

export function newOwner(clock: Clock, presence: Presence | undefined): string {
  return `${presence?.id ?? ''}/${randomToken(clock, 8)}`;
}

export function isHeld(lease: LeaseRow | undefined, nowMs: number, presence: Presence | undefined): boolean {
  if (lease?.owner === undefined || lease.untilMs <= nowMs) return false;
  return !presence?.isGone(lease.owner.slice(0, lease.owner.indexOf('/')));
}

/** Nobody is on the step, and no successor is on its way. */
export function isUnattended(lease: LeaseRow | undefined, nowMs: number, presence: Presence | undefined): boolean {
  return lease?.owner === undefined ? nowMs >= (lease?.untilMs ?? 0) : !isHeld(lease, nowMs, presence);
}
