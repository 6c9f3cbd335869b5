import { afterEach, beforeEach, expect, it, vi } from 'vitest';
import { systemClock as clock, sleep } from '../../lib/clock.js';
import { blocksOf } from '../../lib/destination/blocks.js';
import { BufferPool } from '../../lib/engine/buffer-pool.js';
import { Scope } from '../../lib/signals.js';
import { MiB } from '../support/bytes.js';

beforeEach(() => vi.useFakeTimers({ loopLimit: 100_000 }));
afterEach(() => vi.useRealTimers());

const { signal } = new Scope();

it('keeps many slow streams of unknown length within its budget', async () => {
  let allocatedBytes = 0;
  const pool = new BufferPool(32 * MiB, clock, (sizeBytes) => {
    if (sizeBytes > MiB) allocatedBytes += sizeBytes;
    return Buffer.alloc(sizeBytes);
  });
  const chunk = Buffer.alloc(MiB);
  async function* slowly() {
    for (let count = 0; count < 10; count++) yield await sleep(clock, 2000).then(() => chunk);
  }
  const read = async () => {
    let sizeBytes = 0;
    for await (const { bytes, giveBack } of blocksOf(slowly(), { pool, blockBytes: 8 * MiB, signal })) {
      sizeBytes += bytes.length;
      giveBack();
    }
    return sizeBytes;
  };
  const sizes = Promise.all(Array.from({ length: 12 }, read));
  await vi.runAllTimersAsync();
  expect(await sizes).toEqual(Array(12).fill(10 * MiB));
  expect(allocatedBytes).toBeLessThanOrEqual(32 * MiB);
});

it('lets one past the budget when those who hold it are stuck, and drops a wait that is aborted', async () => {
  const pool = new BufferPool(MiB, clock);
  pool.borrow(MiB);
  const [startedAtMs, scope] = [Date.now(), new Scope()];
  const dropped = expect(pool.reserve(MiB, scope.signal)).rejects.toBe('paused');
  const waits = Promise.all([1, 2].map(() => pool.reserve(MiB, signal).then(() => Date.now() - startedAtMs)));
  scope.abort('paused');
  await vi.runAllTimersAsync();
  await dropped;
  expect(await waits).toEqual([3000, 63_000]);
});
