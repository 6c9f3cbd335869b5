// The ledger's rules for one host's connections. They are pure; engine/hosts/claim.ts applies them.
import { SECOND } from '../units.js';
import { type Pause, standingPause } from './host-pauses.js';
import { type Load, type Ramp, rampAt } from './host-ramp.js';
import type { Lease } from './records.js';

/** Refusals this close together are one event: they were all on their way before the first was answered. */
const SHRINK_EVERY_MS = 250;
const GROW_EVERY_MS = 3 * SECOND;

/** One process's stake in a host. */
export interface Holder extends Lease {
  /** The most connections that its jobs would see open, from everyone together. */
  limit: number;
  wanted: number;
  held: number;
  /** It has a job that names no number, so the host's ramp limits it too. */
  follows?: boolean;
  /** Of what it gets from an object store, in bytes a millisecond. */
  speed?: number;
}

export interface HostRow {
  /** Set when the host throttles. It grows back with time alone, so that growing costs no writes. */
  cap?: { connections: number; sinceMs: number };
  pausedUntilMs?: number;
  /** The rest of that pause. Earlier releases store only its end. */
  pause?: Omit<Pause, 'untilMs'>;
  ramp?: Ramp;
}

export interface Census extends HostRow {
  /** In order of arrival. */
  holders: Holder[];
}

export function pauseIn({ pausedUntilMs = 0, pause }: HostRow): Pause {
  return { sinceMs: 0, ...pause, untilMs: pausedUntilMs };
}

/** Gives the same row if its own pause stands. */
export function withPause<T extends HostRow>(row: T, news: Pause): T {
  const stored = pauseIn(row);
  const { untilMs, ...pause } = news;
  return standingPause(stored, news) === stored ? row : { ...row, pausedUntilMs: untilMs, pause };
}

export function limitOf({ holders, cap, ramp }: Census, nowMs: number): number {
  const steps = cap ? Math.floor(Math.max(0, nowMs - cap.sinceMs) / GROW_EVERY_MS) : 0;
  const capped = cap ? cap.connections + steps * Math.ceil(cap.connections / 8) : Infinity;
  const found = holders.some(({ follows }) => follows) ? rampAt(ramp, nowMs).connections : Infinity;
  return Math.min(capped, found, ...holders.map(({ limit }) => limit));
}

export function loadOf({ holders }: Census): Load {
  return {
    inUse: holders.reduce((sum, { held, wanted }) => sum + Math.min(held, wanted), 0),
    speed: holders.reduce((sum, { speed = 0 }) => sum + speed, 0),
  };
}

export function shrunk(row: Census, nowMs: number): Census {
  if (row.cap && nowMs - row.cap.sinceMs < SHRINK_EVERY_MS) return row;
  const inUse = Math.min(limitOf(row, nowMs), Math.max(1, totalHeld(row.holders)));
  return { ...row, cap: { connections: Math.max(1, Math.floor((inUse * 2) / 3)), sinceMs: nowMs } };
}

/** How many connections a holder may use now: its claim, less what all have claimed in excess, up to its fair share. */
export function allowance(census: Census, holder: Holder, nowMs: number): number {
  const limit = limitOf(census, nowMs);
  const overclaimed = Math.max(0, totalHeld(census.holders) - limit);
  return Math.max(0, Math.min(holder.held - overclaimed, fairShare(census.holders, holder, limit)));
}

/** How many it should claim: its fair share, as far as the others have let go of them. */
export function claimFor(census: Census, holder: Holder, nowMs: number): number {
  const limit = limitOf(census, nowMs);
  const unclaimed = Math.max(0, limit - totalHeld(census.holders));
  return Math.min(holder.held + unclaimed, fairShare(census.holders, holder, limit));
}

function totalHeld(holders: readonly Holder[]): number {
  return holders.reduce((sum, { held }) => sum + held, 0);
}

/** Deals the connections out one at a time, in order of arrival, to those who want more. */
function fairShare(holders: readonly Holder[], holder: Holder, limit: number): number {
  let share = 0;
  for (let round = 1, left = limit; left > 0; round++) {
    const dealt = holders.filter(({ wanted }) => wanted >= round).slice(0, left);
    if (!dealt.includes(holder)) break;
    share++;
    left -= dealt.length;
  }
  return share;
}
