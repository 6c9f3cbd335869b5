import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { deflateRawSync } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, onTestFinished, test } from 'vitest';
import { ArchiveTally, MAX_MEMBERS } from '../../lib/archive/limits.js';
import { listArchive } from '../../lib/archive/list-archive.js';
import { MemberReader, storedRange } from '../../lib/archive/members.js';
import { RangehaulError } from '../../lib/errors.js';
import { standaloneSession } from '../../lib/local/network.js';
import { byName, fingerprints, mapValues, NO_RANGES, serve } from '../remote/serving.js';
import { collect, content, fingerprint, KiB, MiB } from '../support/bytes.js';
import { scratchDir } from '../support/scratch.js';
import { deflate64Of, flipped, joined, unicodePathField, yazlOf, zipDirectory, zipOf, zipRecords } from './archives.js';
import { TABLE, TABLE_BZ2 } from './compressed.js';
import { contextFor, extract } from './extraction.js';
import { newBudget } from './memory.js';

const text = Buffer.from('All work and no play. '.repeat(20_000));
const members = [
  { name: 'stored.bin', data: content(200 * KiB), method: 0, localExtra: Buffer.alloc(40) },
  { name: 'a/small.txt', data: 'small' },
  { name: 'a/b/large.txt', data: text },
  { name: 'empty', data: '' },
  { name: 'empty without data', data: '', packed: Buffer.alloc(0) },
  { name: 'deflate64.txt', ...deflate64Of(5) },
];
const extractServed = async (zip, options, how) => extract((await serve(zip, how, 'download')).fileUrl, options);

describe('reading', () => {
  test.each([
    ['by range', zipOf(members), {}],
    ['from an origin with no ranges', zipOf(members), NO_RANGES],
    ['behind a program', Buffer.concat([Buffer.from('#!/bin/sh\nexit\n'), zipOf(members)]), {}],
    ['with bytes after its end', Buffer.concat([zipOf(members), Buffer.alloc(3000)]), {}],
  ])('stored, deflate and deflate64 members arrive %s', async (_, zip, how) => {
    const { files, failed, error } = await extractServed(zip, {}, how);
    expect([fingerprints(files), failed, error]).toEqual([byName(members), {}, undefined]);
  });

  test('ZIP64, data descriptors and comments, as another writer makes them', async () => {
    const zip = await yazlOf(
      (writer) => {
        writer.addEmptyDirectory('folder');
        writer.addReadStream(Readable.from([text]), 'folder/streamed.txt', { forceZip64Format: true });
        writer.addReadStream(Readable.from([text]), 'größe/日本.txt', { compress: false });
      },
      { forceZip64Format: true, comment: 'c'.repeat(60_000) },
    );
    const { files } = await extractServed(zip);
    expect(fingerprints(files)).toEqual(fingerprints({ 'folder/streamed.txt': text, 'größe/日本.txt': text }));
  });

  test('a member that lies past 4 GiB', async () => {
    const { local, packed, central } = zipRecords({ name: 'far.txt', data: text }, 2 ** 33);
    const zip = joined([
      Buffer.from('PK'),
      2 ** 33 - 2,
      local,
      packed,
      zipDirectory([central], 2 ** 33 + local.length + packed.length),
    ]);
    expect(fingerprints((await extractServed(zip)).files)).toEqual(fingerprints({ 'far.txt': text }));
  });

  test('an empty ZIP has no members', async () => {
    expect(await extractServed(zipOf([]))).toMatchObject({ pages: [], error: undefined });
  });

  test('names are read as UTF-8, from their Unicode field, or in a code page', async () => {
    const [legacy, japanese] = [Buffer.from('caf\x82', 'latin1'), Buffer.from('93fa967b955c', 'hex')];
    const zip = zipOf([
      { name: 'flagged é', flags: 0x800 },
      { name: 'na?ve', extra: unicodePathField('na?ve', 'naïve') },
      { name: japanese, system: 0 },
      { name: 'dos\\path', system: 0 },
    ]);
    const namesIn = async (zip, encoding) =>
      (await extractServed(zip, { request: { encoding } })).pages[0].files.map(({ path }) => path);
    expect(await namesIn(zip, 'shift_jis')).toEqual(['flagged é', 'naïve', '日本表', 'dos/path']);
    expect(await namesIn(zipOf([{ name: legacy }, { name: 'unflagged é' }]))).toEqual(['café', 'unflagged é']);
    for (const encoding of ['klingon', 'hex'])
      expect((await extractServed(zip, { request: { encoding } })).error?.code).toBe('invalid_request');
  });

  test('a path is read only where the job may read paths', async () => {
    const path = join(scratchDir(), 'a.zip');
    writeFileSync(path, zipOf(members));
    expect(fingerprints((await extract(path)).files)).toEqual(byName(members));
    expect((await extract(`${path}x`)).error.code).toBe('not_found');
    const readLocal = () => Promise.reject(new RangehaulError('invalid_request', 'No paths here.'));
    expect(await extract(path, { readLocal })).toMatchObject({ pages: [], error: { message: 'No paths here.' } });
  });

  test('a listing goes on from its cursor, but not in another version', async () => {
    const zip = zipOf(Array.from({ length: 1003 }, (_, index) => ({ name: `${index}`, method: 0 })));
    const origin = await serve(zip, (x) => x.send(zip, x.state));
    const { cursor } = (await extract(origin.fileUrl)).pages[0];
    expect(Object.keys((await extract(origin.fileUrl, { cursor })).files)).toEqual(['1000', '1001', '1002']);
    origin.state.etag = '"v2"';
    expect((await extract(origin.fileUrl, { cursor })).error.code).toBe('source_changed');
  });
});

describe('faults', () => {
  test('each bad member fails alone, by name and cause', async () => {
    const bad = [
      [{ name: 'secret', data: 'x', flags: 1 }, 'unsupported', 'secret is encrypted'],
      [{ name: 'lz', data: 'x', method: 14 }, 'unsupported', 'lz is compressed with LZMA'],
      [{ name: 'bz', data: TABLE, method: 12, packed: TABLE_BZ2.subarray(0, -1) }, 'damaged_archive', 'cut short'],
      [{ name: 'bomb', data: text, size: 10 }, 'damaged_archive', 'more than the 10 bytes'],
      [{ name: 'bomb64', ...deflate64Of(5), size: 10 }, 'damaged_archive', 'the 10 bytes'],
      [{ name: 'short', data: 'x', size: 2 }, 'damaged_archive', 'unpacks to 1 bytes'],
      [{ name: 'garbled', data: text, packed: Buffer.alloc(50, 0xff) }, 'damaged_archive', 'corrupt'],
      [
        { name: 'garbled64', data: text, method: 9, packed: Buffer.alloc(50, 0xff) },
        'damaged_archive',
        'does not unpack',
      ],
      [{ name: 'greedy', data: text, packedSize: MiB }, 'damaged_archive', 'overlaps'],
      [{ name: 'lost', data: 'x', offset: 2 ** 30 }, 'damaged_archive', 'lost is damaged'],
    ];
    const links = [
      { name: 'link', data: '/etc/passwd', mode: 0o120777 },
      { name: 'null', mode: 0o020666 },
    ];
    const { files, failed, skipped } = await extractServed(
      zipOf([...bad.map(([member]) => member), ...links, ...members]),
    );
    expect(fingerprints(files)).toEqual(byName(members));
    expect(Object.keys(failed)).toHaveLength(bad.length);
    for (const [{ name }, code, cause] of bad) {
      expect(failed[name]).toEqual({ code, message: expect.stringContaining(cause) });
      expect(failed[name].message).toMatch(new RegExp(`^${name} is`));
    }
    expect(skipped).toEqual({
      link: expect.stringContaining('symbolic link'),
      null: expect.stringContaining('device'),
    });
  });

  test('members that share their data are unpacked only once', async () => {
    const { files, failed } = await extractServed(
      zipOf(['a', 'b', 'c'].map((name) => ({ name, data: text, offset: 0 }))),
    );
    expect([Object.keys(files), mapValues(failed, ({ code }) => code)]).toEqual([
      ['c'],
      { a: 'damaged_archive', b: 'damaged_archive' },
    ]);
  });

  test('the limits are judged before any member is listed, and only on what is wanted', async () => {
    const zip = zipOf([
      { name: 'small', data: 'x' },
      { name: 'vast', data: 'x', size: 2 ** 44 },
    ]);
    expect(await extractServed(zip)).toMatchObject({ pages: [], error: { code: 'limit_exceeded' } });
    expect(Object.keys((await extractServed(zip, { wants: (path) => path === 'small' })).files)).toEqual(['small']);
    const tally = new ArchiveTally('a.zip', { members: MAX_MEMBERS - 1 });
    tally.addMember();
    expect(() => tally.addMember()).toThrow('limit of 10,000,000 members');
  });

  test.each([
    [zipOf(members).subarray(0, 100_000), 'damaged_archive', 'cut short'],
    [flipped(zipOf([{ name: 'a' }, { name: 'b' }]), -22 - 47), 'damaged_archive', 'directory cannot be read'],
    [
      Buffer.from('just some text, and long enough'),
      'unsupported',
      'not a ZIP, tar, gzip, Zstandard, bzip2 or xz file',
    ],
    [Buffer.alloc(0), 'unsupported', 'not a ZIP, tar, gzip, Zstandard, bzip2 or xz file'],
    [Buffer.from('377abcaf271c', 'hex'), 'unsupported', '7z'],
  ])('what is no whole archive is refused (%#)', async (bytes, code, cause) => {
    expect((await extractServed(bytes)).error).toEqual({ code, message: expect.stringContaining(cause) });
  });

  test.each([0, 1, 2])('a directory of three that declares %i loses no member in silence', async (count) => {
    const zip = zipOf([{ name: 'a', extra: unicodePathField('a', 'a') }, { name: 'b' }, { name: 'c' }]);
    for (const fromEnd of [14, 12]) zip.writeUInt16LE(count, zip.length - fromEnd);
    expect((await extractServed(zip)).error).toMatchObject({ code: 'damaged_archive' });
  });

  test('no damage to one byte gives a wrong file or an unnamed error', async () => {
    const small = [
      { name: 'a', data: 'alpha'.repeat(9) },
      { name: 'b', data: 'beta', method: 0 },
      { name: 'c', ...deflate64Of(1) },
    ];
    const zip = zipOf(small);
    const origin = await serve(zip, (x) => x.send(x.state.zip));
    await fc.assert(
      fc.asyncProperty(fc.noBias(fc.nat(zip.length - 1)), async (offset) => {
        origin.state.zip = flipped(zip, offset);
        const { files, failed, error } = await extract(origin.fileUrl);
        for (const seen of Object.values(fingerprints(files))) expect(Object.values(byName(small))).toContain(seen);
        for (const { code } of [...Object.values(failed), ...(error ? [error] : [])]) {
          expect(['damaged_archive', 'unsupported', 'checksum_mismatch']).toContain(code);
        }
      }),
      { seed: 6, numRuns: 80 },
    );
  });
});

describe('fetching members', () => {
  async function listed(zip, how) {
    const origin = await serve(zip, how);
    const { session, close } = standaloneSession({ connections: 1 }, process.env);
    onTestFinished(close);
    const files = [];
    for await (const page of listArchive(contextFor(origin.fileUrl, session))) files.push(...page.files);
    const target = { url: origin.fileUrl };
    const reader = new MemberReader(
      session,
      target,
      files.map(({ member }) => member),
      newBudget(),
    );
    onTestFinished(() => reader.close());
    const { signal } = new AbortController();
    return {
      origin,
      session,
      target,
      files,
      signal,
      open: ({ member, size, path }, own = signal) => reader.open(member, size, path, own),
    };
  }

  test('over one connection, members that are stalled or never opened hold up no others', async () => {
    const data = content(3 * MiB);
    const large = { name: 'large', data: content(9 * MiB), method: 0 };
    const all = [large, ...Array.from({ length: 30 }, (_, index) => ({ name: `${index}`, data, method: 0 }))];
    const { files, open } = await listed(zipOf(all));
    const stalled = files.slice(0, 24).map((file) => open(file));
    const firsts = await Promise.all(stalled.map((chunks) => chunks.next()));
    expect((await collect(open(files[29]))).equals(data)).toBe(true);
    expect(Buffer.concat([firsts[0].value, await collect(stalled[0])]).equals(large.data)).toBe(true);
  });

  test('a member of an archive that has changed since it was listed is an error', async () => {
    const zip = zipOf(members);
    const { origin, files, open } = await listed(zip, (x) => x.send(zip, x.state));
    origin.state.etag = '"v2"';
    await expect(collect(open(files[1]))).rejects.toMatchObject({ code: 'source_changed' });
  });

  test.each([[8], [9]])('an abort in the middle of method %i is not taken for damage', async (method) => {
    const data = content(MiB);
    const zip = zipOf([{ name: 'a', data, method, packed: deflateRawSync(data, { level: 0 }) }]);
    const { origin, files, open } = await listed(zip, (x) => x.send(zip, x.state));
    Object.assign(origin.state, { stop: 'stall', after: MiB / 2 });
    const controller = new AbortController();
    const read = async () => {
      for await (const _ of open(files[0], controller.signal)) controller.abort(new Error('paused'));
    };
    await expect(read()).rejects.toThrow(/^paused$/);
  });

  test('a stored member has a range, and a compressed one has none', async () => {
    const zip = zipOf(members);
    const { session, target, files, signal } = await listed(zip);
    const { start, end } = await storedRange(session, target, files[0].member, signal);
    expect(fingerprint(zip.subarray(start, end))).toBe(fingerprint(members[0].data));
    expect(await storedRange(session, target, files[2].member, signal)).toBeUndefined();
  });
});
