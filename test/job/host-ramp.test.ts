import { expect, test } from 'vitest';
import { nextRamp, rampAt } from '../../lib/job/host-ramp.js';

const PERIOD_MS = 200;
const START_MS = 1e9;

/** The numbers of connections in the order in which they are tried. `loadAt` says what a number brings. */
function tried(loadAt, forMs, stored) {
  const numbers = [];
  for (let nowMs = START_MS, ramp = stored; nowMs < START_MS + forMs; nowMs += PERIOD_MS) {
    const current = rampAt(ramp, nowMs);
    if (numbers.at(-1) !== current.connections) numbers.push(current.connections);
    const load = { inUse: current.connections, ...loadAt(current.connections, nowMs - START_MS) };
    ramp = nextRamp(current, load, { most: 64, periodMs: PERIOD_MS, nowMs });
  }
  return numbers;
}

test('it doubles up to the most while each connection adds speed, and stays there', () => {
  expect(tried((count) => ({ speed: 100 * count }), 600_000)).toEqual([8, 16, 32, 64]);
});

test('it steps back from a number that brings no more, and tries that ever more rarely', () => {
  const capped = (count) => ({ speed: 100 * Math.min(count, 16) });
  expect(tried(capped, 10_000)).toEqual([8, 16, 32, 16]);
  expect(tried(capped, 100_000)).toEqual([8, 16, 32, 16, 32, 16, 32, 16]);
});

test('it gives new connections time to get up to speed', () => {
  expect(tried((count, atMs) => ({ speed: 100 * (atMs < 2000 ? 8 : count) }), 10_000)).toEqual([8, 16, 32, 64]);
});

test('it does not grow past what is used, as under a quota of functions', () => {
  expect(tried((count) => ({ inUse: Math.min(count, 12), speed: 100 * Math.min(count, 12) }), 60_000)).toEqual([
    8, 16, 32,
  ]);
});

test('it is remembered from one file to the next, but not from one night to the next', () => {
  const idle = () => ({ inUse: 0, speed: 0 });
  const since = (agoMs) => tried(idle, 1000, { connections: 64, atMs: START_MS - agoMs });
  expect([since(10_000), since(3_600_000)]).toEqual([[64], [8]]);
});
