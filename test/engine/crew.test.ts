import { describe, expect, test } from 'vitest';
import { model } from '../../bench/model/model.js';
import { connectionsToFill, crewFor } from '../../lib/engine/crew.js';
import { lambdaProfile } from '../../lib/engine/profile.js';

const PROFILE = lambdaProfile(2048);

test.for([
  ['a slow origin takes many', 5000, undefined, 13],
  ['a fast one takes the least', 39_000, undefined, 2],
  ['a crawling one takes no more than a function can hold open', 10, undefined, 64],
  ['a full worker tries fewer', 9750, { toFill: 8, open: 8 }, 6],
  ['one that is half full, as when uploads share its line, is left alone', 19_500, { toFill: 2, open: 2 }, 2],
  ['one whose origin has slowed down takes more', 5000, { toFill: 2, open: 2 }, 13],
])('connections to fill a worker: %s', ([, speed, before, count]) => {
  expect(connectionsToFill(PROFILE, speed, before)).toBe(count);
});

test.for([
  [8, 13, 4, { workers: 1, connections: 8 }],
  [8, 2, 4, { workers: 4, connections: 2 }],
  [256, 13, 128, { workers: 20, connections: 13 }],
  [256, 2, 6, { workers: 6, connections: 3 }],
])('of %d connections, where %d fill a worker and %d workers may run, the crew is %j', ([all, toFill, most, crew]) => {
  expect(crewFor(all, toFill, most)).toMatchObject(crew);
});

describe('on a model of a stack, with no number named', () => {
  /** How many functions of 2 GiB ran at once, on average. */
  const run = async (workload) => {
    const { durationMs, meter } = await model(workload);
    const seconds = durationMs / 1000;
    return { functions: meter.used.gbSecond / 2 / seconds, megabytesPerSecond: meter.storedBytes / 1e6 / seconds };
  };

  test.for([
    ['one file', { sizeBytes: 1e9 }],
    ['many', { sizeBytes: 1e8, files: 10 }],
  ])('a slow origin keeps one worker busy with %s, and none waits', async ([, files]) => {
    const { functions, megabytesPerSecond } = await run({ ...files, origin: { bytesPerSecond: 5e6 } });
    expect(functions).toBeLessThan(1.6);
    expect(megabytesPerSecond).toBeGreaterThan(24);
    expect(megabytesPerSecond).toBeLessThan(40);
  });

  test('a fast one gets four workers, and more only if it is an object store', async () => {
    const speedAt = async (isStore) =>
      (await run({ sizeBytes: 2e10, origin: { bytesPerSecond: 80e6, isStore } })).megabytesPerSecond;
    const plain = await speedAt(false);
    expect([plain > 3 * 78, plain < 4 * 78, (await speedAt(true)) > 6 * 78]).toEqual([true, true, true]);
  });
});
