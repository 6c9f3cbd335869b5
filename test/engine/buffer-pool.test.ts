import fc from 'fast-check';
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

it('cuts buffers of mixed sizes from the same memory, and never lends a byte twice', () => {
  const pool = new BufferPool(256 * MiB, clock);
  const [loans, usedOfSlab] = [[], new Map()];
  const overlap = (a, b) =>
    a.buffer === b.buffer && a.byteOffset < b.byteOffset + b.length && b.byteOffset < a.byteOffset + a.length;
  for (const pick of fc.sample(fc.noBias(fc.nat(9999)), { seed: 1, numRuns: 3000 })) {
    const sizeBytes = [3, 8, 8, 9, 13, 16, 32][pick % 7] * MiB;
    while (!pool.hasRoomFor(sizeBytes)) loans.splice(pick % loans.length, 1)[0].giveBack();
    const loan = pool.borrow(sizeBytes);
    expect([loan.bytes.length, loans.some(({ bytes }) => overlap(bytes, loan.bytes))]).toEqual([sizeBytes, false]);
    loans.push(loan);
    const { buffer, byteOffset } = loan.bytes;
    usedOfSlab.set(buffer, Math.max(usedOfSlab.get(buffer) ?? 0, byteOffset + sizeBytes));
  }
  expect([...usedOfSlab.values()].reduce((sum, usedBytes) => sum + usedBytes) / MiB).toBeLessThan(450);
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
