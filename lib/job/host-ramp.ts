// How many connections an object store is worth: twice as many, for as long as that raises the total speed. It is pure.
import { MINUTE, SECOND } from '../units.js';
import { DEFAULT_CONNECTIONS } from './request.js';

/** With fewer of them in use, the speed says nothing about the number. */
const BUSY_SHARE = 0.6;
/** New connections take time to get up to speed, so a step has this many periods to show a gain. */
const PERIODS_TO_GAIN = 10;
const FIRST_REST_MS = 15 * SECOND;
/** What was found is forgotten when the host has not been used for this long. */
const FORGOTTEN_MS = 2 * MINUTE;

/** Of all processes together. The speed is in bytes a millisecond. */
export interface Load {
  inUse: number;
  speed: number;
}

export interface Ramp {
  connections: number;
  /** When this was last written. */
  atMs: number;
  busySinceMs?: number;
  /** The step before, until this one has proved better. */
  before?: Load & { connections: number };
  /** After a step back. Each lasts twice as long as the one before. */
  rest?: { untilMs: number; forMs: number };
}

export function rampAt(stored: Ramp | undefined, nowMs: number): Ramp {
  return stored && nowMs - stored.atMs < FORGOTTEN_MS ? stored : { connections: DEFAULT_CONNECTIONS, atMs: 0 };
}

/** A quarter of what the added connections would bring if nothing else held them back. */
function hasGained(before: Load, load: Load): boolean {
  return load.speed > before.speed * Math.max(1.1, 1 + (load.inUse / before.inUse - 1) / 4);
}

/** Gives the same object if there is nothing to write. `periodMs` is how long a speed takes to measure. */
export function nextRamp(ramp: Ramp, load: Load, terms: { most: number; periodMs: number; nowMs: number }): Ramp {
  const { most, periodMs, nowMs } = terms;
  const { connections, busySinceMs, before, rest } = ramp;
  const changed = (changes: Partial<Ramp>): Ramp => ({ ...ramp, ...changes, atMs: nowMs });
  const kept = nowMs - ramp.atMs < FORGOTTEN_MS / 4 ? ramp : changed({});
  const mayGrow = connections < most && nowMs >= (rest?.untilMs ?? 0);
  if (!before && !mayGrow) return kept;
  if (load.inUse < BUSY_SHARE * connections) return busySinceMs ? changed({ busySinceMs: undefined }) : kept;
  if (!busySinceMs) return changed({ busySinceMs: nowMs });
  if (nowMs - busySinceMs < periodMs || load.speed === 0) return kept;

  if (before && !hasGained(before, load)) {
    if (nowMs - busySinceMs < PERIODS_TO_GAIN * periodMs) return kept;
    const forMs = rest ? 2 * rest.forMs : FIRST_REST_MS;
    return { connections: before.connections, atMs: nowMs, rest: { untilMs: nowMs + forMs, forMs } };
  }
  if (!mayGrow) return { connections, atMs: nowMs };
  const grown = { connections: Math.min(most, 2 * connections), atMs: nowMs, before: { ...load, connections } };
  return before ? grown : { ...grown, rest };
}
