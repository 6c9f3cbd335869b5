import { appendFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { MemoryBlockCache, openRemote } from '../../lib/index.js';
import { locate } from '../../lib/remote/bytes/locate.js';
import { joined } from '../archive/archives.js';
import { collect, content, fingerprint, KiB, MiB } from '../support/bytes.js';
import { MODIFIED } from '../support/origin.js';
import { scratchDir, until } from '../support/scratch.js';
import { NO_RANGES, open, serve } from './serving.js';

const data = content(3 * MiB + 17);
const other = content(data.length, 1);
const part = (start, end) => fingerprint(data.subarray(start, end));

describe('reading', () => {
  test('gives the size, type and date, and the start of the file, for one request', async () => {
    const origin = await serve(data);
    const file = await open(origin.fileUrl);
    expect([file.size, file.type, file.lastModified]).toEqual([
      data.length,
      'application/octet-stream',
      new Date(MODIFIED),
    ]);
    expect(fingerprint(await file.read(10, 1000))).toBe(part(10, 1010));
    expect(origin.stats.requests).toBe(1);
  });

  test('is short only at the end of the file', async () => {
    const file = await open((await serve(data)).fileUrl);
    expect(fingerprint(await file.read(data.length - 5, Number.MAX_SAFE_INTEGER))).toBe(part(-5));
    expect(await file.read(data.length + 5, 10)).toHaveLength(0);
    expect(await file.read(5, 0)).toHaveLength(0);
  });

  test('reads an empty file', async () => {
    const file = await open((await serve(Buffer.alloc(0))).fileUrl);
    expect([file.size, (await file.read(0, 1)).length, (await collect(file.stream())).length]).toEqual([0, 0, 0]);
  });

  test('reads past 4 GiB', async () => {
    const file = await open((await serve(joined([2 ** 33, data]))).fileUrl);
    expect(fingerprint(await file.read(2 ** 33 + 7, 100_000))).toBe(part(7, 100_007));
    await expect(file.read(0, 2 ** 32)).rejects.toMatchObject({ code: 'limit_exceeded' });
  });

  test('gives several ranges in the order asked', async () => {
    const file = await open((await serve(data)).fileUrl);
    const ranges = [
      { start: 2 * MiB, end: 9 * MiB },
      { start: 3, end: 3 },
      { start: MiB, end: 2 * MiB + 9 },
    ];
    expect((await file.readRanges(ranges)).map(fingerprint)).toEqual(ranges.map(({ start, end }) => part(start, end)));
  });

  test('cursors and streams each have their own position', async () => {
    const file = await open((await serve(data)).fileUrl);
    const [a, b] = [file.cursor(), file.cursor(MiB)];
    const streams = [file.stream({ start: 5, end: MiB }), file.stream({ start: MiB - 1 })];
    expect((await Promise.all([a.read(4), b.read(4), a.read(4)])).map(fingerprint)).toEqual([
      part(0, 4),
      part(MiB, MiB + 4),
      part(4, 8),
    ]);
    expect([a.seek(-2, 'current'), b.seek(-3, 'end')]).toEqual([6, data.length - 3]);
    expect(fingerprint(await b.read(10))).toBe(part(-3));
    expect(b.position).toBe(data.length);
    expect((await Promise.all(streams.map(collect))).map(fingerprint)).toEqual([part(5, MiB), part(MiB - 1)]);
  });

  test('changing what was read does not change what is read next', async () => {
    const file = await open((await serve(data)).fileUrl);
    (await file.read(0, MiB)).fill(0);
    for await (const chunk of file.stream()) chunk.fill(0);
    expect(fingerprint(await file.read(0, data.length))).toBe(part());
  });

  test('a stream longer than the cache is whole, survives cuts, and leaves the cache alone', async () => {
    const large = content(40 * MiB);
    const origin = await serve(large, (x) => x.send(large, x.count % 3 === 0 ? { stop: 'cut', after: 300 * KiB } : {}));
    const cache = new MemoryBlockCache({ maxBytes: MiB });
    const file = await open(origin.fileUrl, { cache });
    expect(fingerprint(await collect(file.stream({ start: 3 })))).toBe(fingerprint(large.subarray(3)));
    expect(cache.sizeBytes).toBe(0);
  });

  test.each([
    ['position', (file) => file.read(-1, 1)],
    ['length', (file) => file.read(0, 1.5)],
    ['length', (file) => file.cursor().read('1')],
    ['end', (file) => file.stream({ start: 5, end: 4 })],
    ['ranges', (file) => file.readRanges([[0, 1]])],
    ['offset', (file) => file.cursor(3).seek(-4, 'current')],
    ['from', (file) => file.cursor().seek(0, 'middle')],
    ['blockSize', () => openRemote('a', { blockSize: 0 })],
    ['cache', () => openRemote('a', { cache: 100 })],
    ['url', () => openRemote()],
  ])('names a bad %s', async (field, use) => {
    const file = await open((await serve(data)).fileUrl);
    await expect((async () => use(file))()).rejects.toMatchObject({ code: 'invalid_request', field });
  });
});

describe('aborting and closing', () => {
  const stalling = () => serve(data, (x) => x.send(data, x.count === 2 ? { stop: 'stall', after: 10 } : {}));

  test.each([
    ['a read', (file, signal) => file.read(MiB, 100, { signal })],
    ['several ranges', (file, signal) => file.readRanges([{ start: MiB, end: MiB + 1 }], { signal })],
    ['a cursor', (file, signal) => file.cursor(MiB).read(100, { signal })],
    ['a stream', (file, signal) => collect(file.stream({ start: MiB, end: 2 * MiB, signal }))],
  ])('aborting %s ends its request, and the file stays usable', async (_, read) => {
    const origin = await stalling();
    const file = await open(origin.fileUrl);
    const controller = new AbortController();
    const reading = read(file, controller.signal);
    await until(() => origin.stats.requests === 2);
    controller.abort(new Error('enough'));
    await expect(reading).rejects.toThrow('enough');
    await until(() => origin.stats.active === 0);
    expect(fingerprint(await file.read(MiB, 100))).toBe(part(MiB, MiB + 100));
  });

  test('opening can be aborted, and its signal covers nothing later', async () => {
    const controller = new AbortController();
    const file = await open((await serve(data, NO_RANGES)).fileUrl, { signal: controller.signal });
    const silent = await serve(data, () => controller.abort(new Error('enough')));
    await expect(openRemote(silent.fileUrl, { signal: controller.signal })).rejects.toThrow('enough');
    expect(fingerprint(await file.read(2 * MiB, 9))).toBe(part(2 * MiB, 2 * MiB + 9));
  });

  test('closing fails reads that wait and reads that follow', async () => {
    const origin = await stalling();
    const file = await open(origin.fileUrl);
    const waiting = expect(file.read(MiB, 100)).rejects.toThrow('closed');
    await until(() => origin.stats.requests === 2);
    await file.close();
    await waiting;
    await expect(file.read(0, 1)).rejects.toThrow('closed');
    await expect(collect(file.stream())).rejects.toThrow('closed');
  });
});

describe('origins', () => {
  test('a known size saves the probe', async () => {
    const origin = await serve(data);
    const file = await open(origin.fileUrl, { size: data.length });
    expect(origin.stats.requests).toBe(0);
    expect(fingerprint(await file.read(data.length - 8, 8))).toBe(part(-8));
    expect([origin.stats.requests, file.lastModified]).toEqual([1, new Date(MODIFIED)]);
  });

  test('a wrong size fails the first read', async () => {
    const file = await open((await serve(data)).fileUrl, { size: data.length - 1 });
    await expect(file.read(0, 1)).rejects.toMatchObject({ code: 'source_changed' });
  });

  test.each([[{}], [{ size: data.length }]])('a changed source is an error, opened with %o', async (options) => {
    const origin = await serve(data, (x) => (x.state.isNew ? x.send(other, { etag: '"v2"' }) : x.send(data)));
    const file = await open(origin.fileUrl, options);
    await file.read(MiB, 1);
    origin.state.isNew = true;
    await expect(file.read(MiB, MiB)).rejects.toMatchObject({ code: 'source_changed' });
  });

  test('bytes of a reply that runs past its range never reach a reader', async () => {
    const origin = await serve(data, (x) => {
      if (x.count !== 2) return x.send(data);
      const headers = {
        'content-length': null,
        'content-range': `bytes ${x.range.start}-${x.range.end}/${data.length}`,
      };
      return x.send(data, { range: null, status: 206, headers });
    });
    const file = await open(origin.fileUrl);
    expect(fingerprint(await file.read(MiB, MiB))).toBe(part(MiB, 2 * MiB));
  });

  test('headers go to the origin, and not to where it redirects', async () => {
    const store = await serve(data);
    const front = await serve(data, (x) => x.status(302, { location: store.fileUrl }));
    const file = await open(front.fileUrl, { headers: { Authorization: 'Bearer secret' } });
    expect(fingerprint(await file.read(MiB, 10))).toBe(part(MiB, MiB + 10));
    expect(new Set(front.log.map(({ headers }) => headers.authorization))).toEqual(new Set(['Bearer secret']));
    expect(store.log.filter(({ headers }) => headers.authorization)).toEqual([]);
  });

  test('a login page is not taken for the file', async () => {
    const origin = await serve(Buffer.from('<!doctype html><title>Sign in</title>'));
    await expect(openRemote(origin.fileUrl)).rejects.toMatchObject({ code: 'error_page' });
    expect((await open(origin.fileUrl, { allowHtml: true })).size).toBe(37);
  });

  test('gs:// is read over HTTP', async () => {
    expect(locate('gs://bucket/a b/c#1?.bin').url).toBe('https://storage.googleapis.com/bucket/a%20b/c%231%3F.bin');
    const origin = await serve(data);
    vi.stubEnv('STORAGE_EMULATOR_HOST', origin.host);
    onTestFinished(() => void vi.unstubAllEnvs());
    expect(fingerprint(await (await open('gs://bucket/data.bin')).read(MiB, 5))).toBe(part(MiB, MiB + 5));
    expect(origin.log[0].url).toBe('/bucket/data.bin');
  });

  test('a path is read, and a change to the file is an error', async () => {
    const path = join(scratchDir(), 'données 1.bin');
    writeFileSync(path, data);
    expect(fingerprint(await collect((await open(pathToFileURL(path))).stream()))).toBe(part());
    const file = await open(path);
    appendFileSync(path, 'more');
    await expect(file.read(MiB, 1)).rejects.toMatchObject({ code: 'source_changed' });
    await expect(openRemote(`${path}x`)).rejects.toMatchObject({ code: 'not_found' });
    await expect(openRemote(scratchDir())).rejects.toThrow('not a regular file');
    await expect(openRemote('rsync://user:secret@127.0.0.1/a')).rejects.toThrow('"rsync://127.0.0.1/a" cannot be read');
  });
});

describe('an origin with no ranges', () => {
  test('is fetched once, to memory and then to disk', async () => {
    const large = content(18 * MiB);
    const origin = await serve(large, NO_RANGES);
    const file = await open(origin.fileUrl, { cache: new MemoryBlockCache({ maxBytes: 0 }) });
    for (const start of [17 * MiB, 5, 16 * MiB - 500]) {
      expect(fingerprint(await file.read(start, MiB))).toBe(fingerprint(large.subarray(start, start + MiB)));
    }
    expect(origin.stats.requests).toBe(1);
  });

  test('is measured if it gives no length', async () => {
    const origin = await serve(data, { range: null, headers: { 'content-length': null } });
    expect((await open(origin.fileUrl)).size).toBe(data.length);
    await expect(openRemote(origin.fileUrl, { spoolLimit: MiB })).rejects.toMatchObject({ code: 'limit_exceeded' });
  });

  test('can be read up to the limit, and no further', async () => {
    const file = await open((await serve(data, NO_RANGES)).fileUrl, { spoolLimit: MiB });
    await expect(file.read(2 * MiB, 1)).rejects.toThrow('limit of 1.0 MiB');
    expect(fingerprint(await file.read(0, MiB))).toBe(part(0, MiB));
  });

  test('is spooled also if it served a range at first, unless it has changed', async () => {
    const large = content(6 * MiB);
    const origin = await serve(large, (x) => x.send(large, x.range?.start === 0 ? {} : { ...NO_RANGES, ...x.state }));
    expect(fingerprint(await (await open(origin.fileUrl)).read(5 * MiB, 9))).toBe(
      fingerprint(large.subarray(5 * MiB, 5 * MiB + 9)),
    );
    origin.state.etag = '"v2"';
    await expect((await open(origin.fileUrl)).read(5 * MiB, 9)).rejects.toMatchObject({ code: 'source_changed' });
  });
});
