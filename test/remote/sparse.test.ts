import { cpSync, existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { openRemote } from '../../lib/index.js';
import { FORMAT } from '../../lib/job/format.js';
import { sourceIdOf } from '../../lib/origin/url.js';
import { RangeSet } from '../../lib/remote/sparse/range-set.js';
import { SparseStore } from '../../lib/remote/sparse/sparse-store.js';
import { flipped } from '../archive/archives.js';
import { content, digest, fingerprint, KiB, MiB } from '../support/bytes.js';
import { MODIFIED } from '../support/origin.js';
import { scratchDir, until } from '../support/scratch.js';
import { open, serve } from './serving.js';

const data = content(2 * MiB + 5);
const sha256 = (bytes) => `sha256:${digest('sha256', bytes)}`;
const newPath = () => join(scratchDir(), 'copies', 'data.bin');
const mapOf = (path) => `${path}.rangehaul-map`;
const SECOND_MIB = { start: MiB, end: 2 * MiB };

async function copyWithSecondMiB(origin) {
  const sparse = newPath();
  const file = await openRemote(origin.fileUrl, { sparse });
  await file.read(MiB, MiB);
  await file.close();
  return sparse;
}

test('keeps what was read across a restart, and fetches only the rest', async () => {
  const origin = await serve(data);
  const sparse = await copyWithSecondMiB(origin);
  const file = await open(origin.fileUrl, { sparse, blockSize: 16 * KiB });
  expect([file.sparse.ranges(), file.sparse.isComplete]).toEqual([[SECOND_MIB], false]);
  origin.log.length = 0;
  expect(fingerprint(await file.read(MiB + 1, 500_000))).toBe(fingerprint(data.subarray(MiB + 1, MiB + 500_001)));
  await file.sparse.fill();
  expect(origin.log.filter(({ range }) => range.end >= MiB && range.start < 2 * MiB)).toEqual([]);
  expect([file.sparse.isComplete, fingerprint(readFileSync(sparse))]).toEqual([true, fingerprint(data)]);
});

test('saves its map unasked, so what is on disk at a crash can be taken up', async () => {
  const origin = await serve(data);
  const sparse = newPath();
  await (await open(origin.fileUrl, { sparse })).read(MiB, MiB);
  await until(() => JSON.parse(readFileSync(mapOf(sparse), 'utf8')).ranges.length > 0);
  const afterCrash = newPath();
  cpSync(dirname(sparse), dirname(afterCrash), { recursive: true });
  const file = await open(origin.fileUrl, { sparse: afterCrash });
  expect(file.sparse.ranges()).toEqual([SECOND_MIB]);
  await file.sparse.verify(sha256(data));
});

test('fills itself in the background, and stops when closed', async () => {
  const origin = await serve(data, (x) =>
    x.send(data, x.count > 1 && !x.state.isWell ? { stop: 'stall', after: 128 * KiB } : {}),
  );
  const sparse = { path: newPath(), fill: true };
  const first = await open(origin.fileUrl, { sparse });
  await until(() => first.sparse.ranges()[0]?.end > 128 * KiB);
  await first.close();
  origin.state.isWell = true;
  const second = await open(origin.fileUrl, { sparse });
  expect(second.sparse.ranges()[0].end).toBeGreaterThan(128 * KiB);
  await until(() => second.sparse.isComplete);
  expect(fingerprint(readFileSync(sparse.path))).toBe(fingerprint(data));
});

test('a read that is half on disk is not lost when a fill starts beside it', async () => {
  const origin = await serve(data);
  const file = await open(origin.fileUrl, { sparse: await copyWithSecondMiB(origin) });
  const [bytes] = await Promise.all([file.read(0, data.length), file.sparse.fill()]);
  expect([fingerprint(bytes), file.sparse.isComplete]).toEqual([fingerprint(data), true]);
});

test('forgets a range that fails its digest, and only that', async () => {
  const origin = await serve(data);
  const sparse = newPath();
  const file = await open(origin.fileUrl, { sparse });
  await file.sparse.verify(sha256(data));
  writeFileSync(sparse, flipped(data, MiB + 70));
  const range = { start: MiB + 1, end: MiB + 100 };
  const checksum = sha256(data.subarray(range.start, range.end));
  await expect(file.sparse.verify(checksum, range)).rejects.toMatchObject({ code: 'checksum_mismatch' });
  expect(JSON.parse(readFileSync(mapOf(sparse), 'utf8')).ranges).toEqual([
    [0, range.start],
    [range.end, data.length],
  ]);
  expect(await file.read(MiB + 70, 1)).toEqual(data.subarray(MiB + 70, MiB + 71));
  await file.sparse.verify(sha256(data));
  await expect(file.sparse.verify(sha256('other'))).rejects.toMatchObject({ code: 'checksum_mismatch' });
  expect(file.sparse.ranges()).toEqual([]);
});

test.each([
  ['the source has changed', (origin) => Object.assign(origin.state, { etag: '"v2"' })],
  [
    'the origin names no version',
    (origin) => Object.assign(origin.state, { etag: null, headers: { 'last-modified': null } }),
  ],
  ['its data is gone', (_, path) => rmSync(path)],
  ['its data was cut', (_, path) => writeFileSync(path, 'x')],
  ['its map is damaged', (_, path) => writeFileSync(mapOf(path), '{"format":1,"ranges":[[0,')],
])('starts afresh if %s', async (_, change) => {
  const origin = await serve(data, (x) => x.send(data, x.state));
  const sparse = await copyWithSecondMiB(origin);
  change(origin, sparse);
  const file = await open(origin.fileUrl, { sparse });
  expect(file.sparse.ranges()).toEqual([]);
  await file.sparse.verify(sha256(data));
});

test("never writes over a user's file or another URL's copy, and stores no URL", async () => {
  const origin = await serve(data);
  const path = join(scratchDir(), 'notes.txt');
  writeFileSync(path, 'mine');
  await expect(openRemote(origin.fileUrl, { sparse: path })).rejects.toMatchObject({ code: 'exists' });
  expect([readFileSync(path, 'utf8'), existsSync(mapOf(path))]).toEqual(['mine', false]);
  const sparse = await copyWithSecondMiB(origin);
  await expect(openRemote(`${origin.url}/other.bin`, { sparse })).rejects.toThrow('another URL');
  expect(readFileSync(mapOf(sparse), 'utf8')).not.toContain(origin.host);
});

test('opens a map of format 1, and leaves a newer one untouched', async () => {
  const path = newPath();
  const original = content(4096);
  const version = { sizeBytes: original.length, etag: '"v1"', lastModified: MODIFIED };
  cpSync(new URL('../fixtures/format-1/sparse.rangehaul-map', import.meta.url), mapOf(path));
  writeFileSync(path, original);
  const store = await SparseStore.open(path, sourceIdOf('https://example.org/data.bin'), version);
  expect(store.held.list()).toEqual([
    { start: 0, end: 512 },
    { start: 2048, end: 4096 },
  ]);
  expect(await store.get({ start: 2048, end: 2060 })).toEqual(original.subarray(2048, 2060));
  await store.close();

  const newer = JSON.stringify({ format: FORMAT + 1 });
  writeFileSync(mapOf(path), newer);
  await expect(openRemote((await serve(data)).fileUrl, { sparse: path })).rejects.toMatchObject({
    code: 'newer_format',
  });
  expect([readFileSync(mapOf(path), 'utf8'), readFileSync(path)]).toEqual([newer, original]);
});

test('a range set agrees with a set of single bytes', () => {
  const range = fc.tuple(fc.nat(40), fc.nat(12)).map(([start, length]) => ({ start, end: start + length }));
  const runsOf = (text, mark, offset = 0) => {
    return [...text.matchAll(new RegExp(`${mark}+`, 'g'))].map((run) => ({
      start: offset + run.index,
      end: offset + run.index + run[0].length,
    }));
  };
  fc.assert(
    fc.property(fc.array(fc.tuple(fc.boolean(), range)), range, (changes, query) => {
      const set = new RangeSet();
      const model = Array(60).fill('0');
      for (const [isAdded, { start, end }] of changes) {
        set[isAdded ? 'add' : 'delete']({ start, end });
        model.fill(isAdded ? '1' : '0', start, end);
      }
      expect(set.list()).toEqual(runsOf(model.join(''), '1'));
      expect(set.gapsIn(query)).toEqual(runsOf(model.slice(query.start, query.end).join(''), '0', query.start));
    }),
    { seed: 6, numRuns: 300 },
  );
});
