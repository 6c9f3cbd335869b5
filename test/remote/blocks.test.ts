import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { MemoryBlockCache, openRemote } from '../../lib/index.js';
import { joined } from '../archive/archives.js';
import { collect, content, fingerprint, KiB, MiB } from '../support/bytes.js';
import { startOrigin } from '../support/origin.js';
import { until } from '../support/scratch.js';
import { open, serve } from './serving.js';

const BLOCK = 64 * KiB;
const data = content(8 * MiB);
const part = (start, length) => fingerprint(data.subarray(start, start + length));
/** What was asked for after the probe, in blocks. */
const asked = ({ log }) => log.slice(1).map(({ range }) => [range.start / BLOCK, (range.end + 1) / BLOCK]);

describe('requests', () => {
  test('a thousand concurrent reads of one block make one', async () => {
    const origin = await serve(data);
    const file = await open(origin.fileUrl, { cache: new MemoryBlockCache({ maxBytes: 0 }) });
    const { signal } = new AbortController();
    const bytes = await Promise.all(Array.from({ length: 1000 }, (_, at) => file.read(MiB + at, 1, { signal })));
    expect(fingerprint(Buffer.concat(bytes))).toBe(part(MiB, 1000));
    expect(asked(origin)).toEqual([[16, 17]]);
  });

  test('neighbours and small gaps merge, and large gaps do not', async () => {
    const origin = await serve(data);
    const file = await open(origin.fileUrl);
    await Promise.all([14, 10, 11, 18, 60].map((block) => file.read(block * BLOCK + 5, 1)));
    await file.read(12 * BLOCK, 2 * BLOCK);
    expect(asked(origin).sort()).toEqual([
      [10, 15],
      [18, 19],
      [60, 61],
    ]);
  });

  test('a reader is released when its own block arrives, and one that gives up does not end the others', async () => {
    let sendRest;
    const origin = await serve(data, (x) => {
      if (x.count === 1) return x.send(data);
      sendRest = () => x.res.end(data.subarray(x.range.start + BLOCK, x.range.end + 1));
      return x.send(data, { stop: 'stall', after: BLOCK });
    });
    const file = await open(origin.fileUrl);
    const controller = new AbortController();
    const [first, quitter, last] = [
      file.read(MiB, 9),
      file.read(MiB + BLOCK, 9, controller),
      file.read(MiB + BLOCK, 9),
    ];
    expect(fingerprint(await first)).toBe(part(MiB, 9));
    controller.abort();
    await expect(quitter).rejects.toMatchObject({ name: 'AbortError' });
    sendRest();
    expect(fingerprint(await last)).toBe(part(MiB + BLOCK, 9));
    expect(asked(origin)).toEqual([[16, 18]]);
  });

  test('sequential reads grow a read-ahead, even with no cache and random reads between', async () => {
    const origin = await serve(joined([data, 56 * MiB]));
    const file = await open(origin.fileUrl, { cache: new MemoryBlockCache({ maxBytes: 0 }) });
    const cursor = file.cursor();
    const chunks = [];
    for (let at = 0; at < 128; at++) {
      chunks.push(await cursor.read(BLOCK));
      if (at % 8 === 0) await file.read(63 * MiB - at * BLOCK, 1);
    }
    expect(fingerprint(Buffer.concat(chunks))).toBe(fingerprint(data));
    const lengths = asked(origin).flatMap(([start, end]) => (start < 128 ? end - start : []));
    expect(lengths.length).toBeLessThan(10);
    expect(lengths.at(-1)).toBeGreaterThan(8 * lengths[0]);
  });

  test('random reads fetch only their blocks, and a stream only its range', async () => {
    const origin = await serve(data);
    const file = await open(origin.fileUrl);
    const blocks = [90, 7, 55, 120, 31, 76, 12, 101, 44, 66];
    for (const block of blocks) await file.read(block * BLOCK, BLOCK);
    await collect(file.stream({ start: 20 * BLOCK, end: 30 * BLOCK }));
    expect(asked(origin)).toEqual([...blocks.map((block) => [block, block + 1]), [20, 30]]);
  });

  test('a stream that is not read stops fetching, and one that is destroyed lets go', async () => {
    const origin = await serve(joined([2 ** 34]));
    const file = await open(origin.fileUrl);
    for (const range of [{}, { end: 60 * MiB }]) {
      const stream = file.stream(range);
      await new Promise((resolve) => stream.once('readable', resolve));
      await file.read(2 ** 33, MiB);
      expect(Math.max(...asked(origin).flatMap(([start, end]) => (start < 2 ** 17 ? end : [])))).toBeLessThan(64);
      stream.destroy();
      await until(() => stream.closed && origin.stats.active === 0);
    }
  });
});

describe('the cache', () => {
  test('is shared between files, within its budget, and never across versions', async () => {
    const next = content(data.length, 1);
    const origin = await serve(data, (x) => (x.state.isNew ? x.send(next, { etag: '"v2"' }) : x.send(data)));
    const cache = new MemoryBlockCache({ maxBytes: MiB });
    await (await open(origin.fileUrl, { cache })).read(0, 4 * MiB);
    expect(cache.sizeBytes).toBe(MiB);
    const again = await open(origin.fileUrl, { cache });
    const requests = origin.stats.requests;
    expect(fingerprint(await again.read(3 * MiB, MiB))).toBe(part(3 * MiB, MiB));
    expect(origin.stats.requests).toBe(requests);
    origin.state.isNew = true;
    expect(await (await open(origin.fileUrl, { cache })).read(3 * MiB, 9)).toEqual(next.subarray(3 * MiB, 3 * MiB + 9));
  });

  test('is not shared if the origin names no version', async () => {
    const origin = await serve(data, (x) => x.send(x.state.file, { etag: null, headers: { 'last-modified': null } }));
    const cache = new MemoryBlockCache();
    for (const seed of [1, 2]) {
      origin.state.file = content(MiB, seed);
      expect(await (await open(origin.fileUrl, { cache })).read(0, 9)).toEqual(content(9, seed));
    }
  });

  test("can be the user's own, slow or failing, and is never given a truncated block", async () => {
    const kept = new Map();
    const origin = await serve(data, (x) => {
      if (x.count === 2) return x.send(data, { stop: 'end', after: 1.5 * BLOCK, headers: { 'content-length': null } });
      return x.count >= 3 && !x.state.isBack ? x.status(404) : x.send(data);
    });
    const cache = { get: (key) => sleep(1, kept.get(key)), set: async (key, block) => kept.set(key, block) };
    const file = await open(origin.fileUrl, { cache });
    await expect(file.read(MiB, 2 * BLOCK)).rejects.toMatchObject({ code: 'not_found' });
    expect([...kept.values()].map(fingerprint)).toEqual([part(MiB, BLOCK)]);
    origin.state.isBack = true;
    expect(fingerprint(await file.read(MiB, 2 * BLOCK))).toBe(part(MiB, 2 * BLOCK));
    expect(asked(origin).at(-1)).toEqual([17, 18]);

    cache.get = cache.set = () => Promise.reject(new Error('down'));
    expect(fingerprint(await file.read(MiB, 9))).toBe(part(MiB, 9));
  });
});

test('random concurrent reads, seeks and aborts match the file, with a small cache and a faulty origin', async () => {
  const file = data.subarray(0, 700_001);
  const position = fc.nat(file.length + 100);
  const length = fc.oneof(fc.nat(3000), fc.nat(200_000));
  const step = fc.record({
    kind: fc.constantFrom('read', 'ranges', 'seek', 'next', 'next', 'stream'),
    position,
    length,
    abortAfterMs: fc.option(fc.nat(4), { freq: 2, nil: undefined }),
  });
  const faults = {
    none: (x) => x.send(file),
    slow: (x) => sleep(3).then(() => x.send(file)),
    cut: (x) => x.send(file, { stop: 'cut', after: 1500 }),
    endsEarly: (x) => x.send(file, { stop: 'end', after: 700, headers: { 'content-length': null } }),
    less: (x) => x.send(file, { range: { ...x.range, end: Math.min(x.range.end, x.range.start + 999) } }),
    earlier: (x) => x.send(file, { range: { ...x.range, start: Math.max(0, x.range.start - 333) } }),
    whole: (x) => x.send(file, { range: null }),
    reset: (x) => x.res.destroy(),
    error: (x) => x.status(500),
  };
  const origin = await startOrigin((x) => {
    const fault = x.range && x.count % 2 === 0 && x.state.faults.shift();
    return faults[fault || 'none'](x);
  });
  const seen = { matched: 0, aborted: 0 };

  async function run(remote, steps) {
    const cursor = remote.cursor();
    for (const { kind, position, length, abortAfterMs } of steps) {
      const signal = abortAfterMs === undefined ? undefined : AbortSignal.timeout(abortAfterMs);
      if (kind === 'seek') cursor.seek(position);
      const [before, end] = [cursor.position, position + length];
      const start = kind === 'seek' || kind === 'next' ? before : position;
      const halves = [
        { start, end: start + Math.floor(length / 2) },
        { start: start + Math.floor(length / 2), end },
      ];
      try {
        let bytes;
        if (kind === 'read') bytes = await remote.read(start, length, { signal });
        else if (kind === 'ranges') bytes = Buffer.concat(await remote.readRanges(halves, { signal }));
        else if (kind === 'stream') bytes = await collect(remote.stream({ start, end, signal }));
        else bytes = await cursor.read(length, { signal });
        expect(bytes.equals(file.subarray(start, start + length))).toBe(true);
        expect(cursor.position).toBe(kind === 'seek' || kind === 'next' ? before + bytes.length : before);
        seen.matched++;
      } catch (error) {
        if (!signal?.aborted || error !== signal.reason) throw error;
        expect(cursor.position).toBe(before);
        seen.aborted++;
      }
    }
  }

  await fc.assert(
    fc.asyncProperty(
      fc.array(fc.array(step, { minLength: 3, maxLength: 10 }), { minLength: 2, maxLength: 6 }),
      fc.array(fc.constantFrom(...Object.keys(faults)), { minLength: 3, maxLength: 10 }),
      fc.record({ blockSize: fc.constantFrom(1000, 4096, 65536), connections: fc.integer({ min: 1, max: 4 }) }),
      fc.constantFrom(0, 10_000, 140_000),
      fc.constantFrom(undefined, file.length),
      async (readers, faults, options, maxBytes, size) => {
        origin.state.faults = [...faults];
        const cache = new MemoryBlockCache({ maxBytes });
        const remote = await openRemote(`${origin.url}/data.bin`, { ...options, cache, size });
        await Promise.all(readers.map((steps) => run(remote, steps))).finally(() => remote.close());
        expect(cache.sizeBytes).toBeLessThanOrEqual(maxBytes);
      },
    ),
    { seed: 6, numRuns: 40, endOnFailure: true },
  );
  origin.close();
  expect(seen.matched).toBeGreaterThan(300);
  expect(seen.aborted).toBeGreaterThan(10);
});
