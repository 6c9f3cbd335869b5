// Faults that last: one call sets them off, and every later call to that host or store meets them until they are over.
import { MINUTE, SECOND } from '../../lib/units.js';
import type { Fault } from './faults.js';
import type { World } from './world.js';

export interface Spell {
  fault: Fault;
  untilMs: number;
  /** How long a slow host takes to answer, and how long a ration lasts. */
  periodMs: number;
  ration: { allowed: number; used: number; sinceMs: number };
}

/** Slowness and rations stay within the default timeout. The rest may last for several times as long. */
const LONGEST_MS = {
  'host is slow': 10 * MINUTE,
  'host is rationed': 10 * MINUTE,
  'host refuses': 20 * MINUTE,
  'host fails': 20 * MINUTE,
  'host is silent': 20 * MINUTE,
  'session expires': 20 * MINUTE,
  'store is silent': 20 * MINUTE,
};

export class Spells {
  #world: World;
  #byPlace = new Map<string, Spell>();

  constructor(world: World) {
    this.#world = world;
  }

  /** The spell that a call to this place meets. The call's own fault may begin one. */
  at(place: string, fault: Fault | undefined): Spell | undefined {
    const world = this.#world;
    const { chance, scheduler, scenario } = world;
    if (scheduler.nowMs < this.#byPlace.get(place)?.untilMs) return this.#byPlace.get(place);
    if (!(fault in LONGEST_MS)) return undefined;
    const forMs = scenario.isPlain ? LONGEST_MS[fault] : chance.spread(10 * SECOND, LONGEST_MS[fault]);
    const periodMs = chance.spread(10 * SECOND, 2 * MINUTE);
    const ration = { allowed: chance.between(2, 6), used: Infinity, sinceMs: scheduler.nowMs };
    world.disturb(undefined, forMs + periodMs);
    this.#byPlace.set(place, { fault, untilMs: scheduler.nowMs + forMs, periodMs, ration });
    return this.#byPlace.get(place);
  }

  isOverRation({ ration, periodMs }: Spell): boolean {
    const { nowMs } = this.#world.scheduler;
    if (nowMs - ration.sinceMs > periodMs) Object.assign(ration, { used: 0, sinceMs: nowMs });
    return ++ration.used > ration.allowed;
  }
}
