// The ledger's rules for one host's connections. They are pure; transfer/host-budget.ts applies them.
import { SECOND } from '../units.js';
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
}

export interface HostRow {
  /** In order of arrival. */
  holders: Holder[];
  /** Set when the host throttles. It grows back with time alone, so that growing costs no writes. */
  cap?: { connections: number; sinceMs: number };
  pausedUntilMs?: number;
}

export function limitOf({ holders, cap }: HostRow, nowMs: number): number {
  const steps = cap ? Math.floor(Math.max(0, nowMs - cap.sinceMs) / GROW_EVERY_MS) : 0;
  const capped = cap ? cap.connections + steps * Math.ceil(cap.connections / 8) : Infinity;
  return Math.min(capped, ...holders.map(({ limit }) => limit));
}

export function shrunk(row: HostRow, nowMs: number): HostRow {
  if (row.cap && nowMs - row.cap.sinceMs < SHRINK_EVERY_MS) return row;
  const inUse = Math.min(limitOf(row, nowMs), Math.max(1, totalHeld(row.holders)));
  return { ...row, cap: { connections: Math.max(1, Math.floor((inUse * 2) / 3)), sinceMs: nowMs } };
}

/** How many connections a holder may use now: its fair share, as far as the others have let go of them. */
export function allowance(row: HostRow, owner: string, nowMs: number): number {
  const limit = limitOf(row, nowMs);
  const free = limit - totalHeld(row.holders.filter((holder) => holder.owner !== owner));
  return Math.max(0, Math.min(free, fairShare(row.holders, owner, limit)));
}

function totalHeld(holders: readonly Holder[]): number {
  return holders.reduce((sum, { held }) => sum + held, 0);
}

/** Deals the connections out one at a time, in order of arrival, to those who want more. */
function fairShare(holders: readonly Holder[], owner: string, limit: number): number {
  let share = 0;
  for (let round = 1, left = limit; left > 0; round++) {
    const dealt = holders.filter(({ wanted }) => wanted >= round).slice(0, left);
    if (!dealt.some((holder) => holder.owner === owner)) break;
    share++;
    left -= dealt.length;
  }
  return share;
}
