// `unpack` on one machine, run after run.
import { readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { haul } from '../../lib/index.js';
import { flipped, joined, tarOf, zipDirectory, zipOf, zipRecords } from '../archive/archives.js';
import { content, MiB } from '../support/bytes.js';
import { newShell } from '../support/cli-in-process.js';
import { servedFolder } from '../support/file-servers/served-folder.js';
import { startSftp } from '../support/file-servers/sftp.js';
import { testOrigin } from '../support/hauling.js';
import { dataIn, scratchDir, until } from '../support/scratch.js';
import { md5, startDrop, tar, tgz, zip } from './drop.js';

/** A drop, and a folder that is synced from it. */
async function mirrorOf(files) {
  const [drop, dir] = [await startDrop(files), scratchDir()];
  return Object.assign(drop, {
    dir,
    stored: () => Object.fromEntries(dataIn(dir).map((path) => [path, readFileSync(join(dir, path), 'latin1')])),
    async sync(fields = {}, options = {}) {
      drop.opened.length = drop.origin.log.length = 0;
      const results = {};
      const request = { ...(!fields.files && { source: drop.source }), to: `${dir}/`, unpack: true, ...fields };
      const job = await haul(request, { ...options, onFile: (file) => Object.assign(results, { [file.path]: file }) });
      return { ...job, results };
    },
  });
}

const linesOf = (path) => readFileSync(path, 'utf8').trim().split('\n').slice(1).map(JSON.parse);
const SUCCEEDED = { state: 'succeeded' };

test('archives become their members, other files pass, and the second run opens nothing', async () => {
  const large = 'row\n'.repeat(MiB + 1);
  const mirror = await mirrorOf({
    'a.zip': zip({ 'x.csv': 'X', 'sub/large': large }),
    'b.tar.gz': await tgz({ 'y.csv': 'Y', large }),
    'b.tar.gz.sig': 'signature',
    'c.TAR': await tarOf([
      { name: 'z.csv', data: 'Z' },
      { name: 'hard', type: 'link', linkname: 'z.csv' },
      { name: 'soft', type: 'symlink', linkname: 'z.csv' },
    ]),
  });
  const wanted = {
    'a/x.csv': 'X',
    'a/sub/large': large,
    'b/y.csv': 'Y',
    'b/large': large,
    'c/z.csv': 'Z',
    'c/hard': 'Z',
  };
  expect(await mirror.sync()).toMatchObject({ ...SUCCEEDED, files: { done: 7, skipped: 1 } });
  expect(mirror.stored()).toEqual({ ...wanted, 'b.tar.gz.sig': 'signature' });
  expect(mirror.opened.sort()).toEqual(Object.keys(mirror.files).sort());

  const again = await mirror.sync();
  expect(again).toMatchObject({ ...SUCCEEDED, changes: { unchanged: 7, gone: 0 }, noteCount: 1 });
  expect([again.release, mirror.opened, mirror.origin.log.length]).toEqual([undefined, [], 5]);
});

test('no name leads out of its archive, and a name that comes twice is kept twice', async () => {
  const names = ['../up', '/root', '.rangehaul/report.jsonl', 'twice', 'twice'];
  const mirror = await mirrorOf({
    'a.zip': zipOf(names.map((name, at) => ({ name, data: `${at}` }))),
    '..zip': 'plain',
  });
  expect(await mirror.sync()).toMatchObject(SUCCEEDED);
  const paths = [
    '..zip',
    'a/__/up',
    'a/_rangehaul/report.jsonl',
    'a/root',
    'a/twice',
    expect.stringMatching(/^a\/twice~/),
  ];
  expect(Object.keys(mirror.stored())).toEqual(paths);
  expect(await mirror.sync()).toMatchObject({ ...SUCCEEDED, changes: { unchanged: 6 } });
  expect(mirror.opened).toEqual([]);
});

describe('an unchanged archive is opened', () => {
  const cases = {
    'for a member that was deleted': (mirror) => rmSync(join(mirror.dir, 'a/x.csv')),
    'for a member that was changed': (mirror) => writeFileSync(join(mirror.dir, 'a/x.csv'), '?'),
    'for a member that the record has lost': (mirror) => {
      const path = join(mirror.dir, '.rangehaul/report.jsonl');
      writeFileSync(path, readFileSync(path, 'utf8').replace(/^.*"a\/x.csv".*\n/m, ''));
      rmSync(join(mirror.dir, 'a/x.csv'));
    },
    'for a member that verify found damaged': (mirror) =>
      writeFileSync(join(mirror.dir, '.rangehaul/damaged.jsonl'), '{"format":1}\n{"path":"a/x.csv"}\n'),
  };
  test.for(Object.keys(cases))('%s', async (name) => {
    const mirror = await mirrorOf({ 'a.zip': zip({ 'x.csv': 'X', 'y.csv': 'Y' }), 'b.zip': zip({ z: 'Z' }) });
    await mirror.sync();
    cases[name](mirror);
    expect(await mirror.sync()).toMatchObject({ ...SUCCEEDED, files: { done: 1, skipped: 2 } });
    expect([mirror.opened, mirror.stored()]).toEqual([['a.zip'], { 'a/x.csv': 'X', 'a/y.csv': 'Y', 'b/z': 'Z' }]);
  });

  test('after a member has failed, and to replace its members', async () => {
    const mirror = await mirrorOf({ 'a.zip': zip({ small: 'S', large: 'L'.repeat(100) }) });
    expect(await mirror.sync({ maxSize: 10 })).toMatchObject({ state: 'failed', files: { done: 1, failed: 1 } });
    expect(await mirror.sync()).toMatchObject({ ...SUCCEEDED, files: { done: 1, skipped: 1 } });
    expect(await mirror.sync({ ifExists: 'replace' })).toMatchObject({ ...SUCCEEDED, files: { done: 2 } });
  });

  test('after a run that skipped what it had changed', async () => {
    const mirror = await mirrorOf({ 'a.zip': zip({ x: 'old' }) });
    await mirror.sync();
    mirror.files['a.zip'] = zip({ x: 'new' });
    await mirror.sync({ ifExists: 'skip' });
    expect(mirror.stored()).toEqual({ 'a/x': 'old' });
    await mirror.sync();
    expect(mirror.stored()).toEqual({ 'a/x': 'new' });
  });

  test('for wider globs, while those that narrower globs leave out are not gone', async () => {
    const mirror = await mirrorOf({ 'a.zip': zip({ 'in/x.csv': 'X', 'y.pdf': 'Y' }) });
    await mirror.sync({ members: '*.csv' });
    expect(mirror.stored()).toEqual({ 'a/in/x.csv': 'X' });
    await mirror.sync();
    expect(await mirror.sync({ members: '*.pdf', delete: true })).toMatchObject({
      ...SUCCEEDED,
      changes: { unchanged: 1, gone: 0 },
    });
    expect([mirror.opened, mirror.stored()]).toEqual([[], { 'a/in/x.csv': 'X', 'a/y.pdf': 'Y' }]);
  });
});

test.for([
  ['a.zip', zip],
  ['a.tgz', tgz],
])('of a changed %s, only changed members are written, and one that left is gone', async ([name, pack]) => {
  const mirror = await mirrorOf({ [name]: await pack({ same: 'S', changed: 'old', left: 'L' }) });
  await mirror.sync();
  const { ino } = statSync(join(mirror.dir, 'a/same'));
  mirror.files[name] = await pack({ added: 'A', changed: 'new', same: 'S' });
  expect((await mirror.sync({ delete: true })).changes).toEqual({
    added: 1,
    updated: 1,
    unchanged: 1,
    gone: 1,
    deleted: 1,
  });
  expect([mirror.stored(), statSync(join(mirror.dir, 'a/same')).ino]).toEqual([
    { 'a/added': 'A', 'a/changed': 'new', 'a/same': 'S' },
    ino,
  ]);
  await mirror.sync();
  expect(mirror.opened).toEqual([]);
});

test('a stored archive is gone, like the members of one that left, and a repacked one takes over its members', async () => {
  const mirror = await mirrorOf({ 'a.zip': zip({ x: 'X' }), 'b.zip': zip({ y: 'Y' }) });
  await mirror.sync({ unpack: undefined });
  await mirror.sync({ delete: true });
  expect(mirror.stored()).toEqual({ 'a/x': 'X', 'b/y': 'Y' });
  mirror.files = { 'a.tar': await tar({ x: 'X2' }) };
  expect(await mirror.sync({ delete: true })).toMatchObject(SUCCEEDED);
  expect(mirror.stored()).toEqual({ 'a/x': 'X2' });
});

test('a new archive does not take the names of another that is still listed', async () => {
  const mirror = await mirrorOf({ 'a.zip': zip({ x: 'zip' }) });
  await mirror.sync();
  mirror.files = { 'a.tar': await tar({ x: 'tar' }), ...mirror.files };
  expect(await mirror.sync({ delete: true })).toMatchObject(SUCCEEDED);
  expect(Object.entries(mirror.stored())).toEqual([
    ['a/x', 'zip'],
    [expect.stringMatching(/^a\/x~/), 'tar'],
  ]);
});

describe('an archive that cannot be read', () => {
  test.for([
    ['is cut short', 'damaged_archive', (bytes) => bytes.subarray(0, -20)],
    ['fails its final check', 'damaged_archive', (bytes) => flipped(bytes, bytes.length - 6)],
    ['is a web page', 'error_page', () => '<!DOCTYPE html><html><title>Sorry</title></html>'],
  ])('because it %s gives no member and loses none, and the others go on', async ([, code, spoil]) => {
    const mirror = await mirrorOf({ 'a.tgz': await tgz({ x: 'old', y: 'Y' }), 'b.tgz': await tgz({ z: 'old' }) });
    await mirror.sync();
    mirror.files = {
      'a.tgz': spoil(await tgz({ x: 'new', large: content(5 * MiB) })),
      'b.tgz': await tgz({ z: 'new' }),
    };
    const job = await mirror.sync({ delete: true });
    expect(job).toMatchObject({ state: 'failed', changes: { gone: 0 }, results: { 'a.tgz': { error: { code } } } });
    expect(mirror.stored()).toEqual({ 'a/x': 'old', 'a/y': 'Y', 'b/z': 'new' });

    delete mirror.files['a.tgz'];
    expect(await mirror.sync()).toMatchObject({ ...SUCCEEDED, changes: { gone: 2 } });
    expect(mirror.opened).toEqual([]);
  });

  test.for([
    ['is missing', { allowMissing: true }, (mirror) => delete mirror.files['a.zip']],
    [
      'is too young',
      { minAge: '1h' },
      (mirror) =>
        Object.assign(mirror.options, { 'a.zip': { headers: { 'last-modified': new Date().toUTCString() } } }),
    ],
  ])('because it %s keeps its members in the release', async ([, fields, withhold]) => {
    const mirror = await mirrorOf({ 'a.zip': zip({ x: 'X' }), 'b.zip': zip({ y: 'old' }) });
    const files = ['a.zip', 'b.zip'].map((name) => ({ url: mirror.urlOf(name) }));
    const request = { files, label: 'drop', delete: true, layout: 'to/{member}', ...fields };
    await mirror.sync(request);
    mirror.files = { 'a.zip': zip({ other: 'O' }), 'b.zip': zip({ y: 'new' }) };
    withhold(mirror);
    const job = await mirror.sync(request);
    expect([job.state, linesOf(job.release).map(({ path }) => path)]).toEqual(['succeeded', ['to/x', 'to/y']]);
    expect(mirror.stored()).toEqual({ 'to/x': 'X', 'to/y': 'new' });
  });
});

test('an archive that its server fails to send does not stop the others', async () => {
  const mirror = await mirrorOf({ 'a.zip': zip({ x: 'X' }), 'b.zip': zip({ y: 'old' }) });
  await mirror.sync();
  mirror.files['b.zip'] = zip({ y: 'new' });
  mirror.before = (x) => x.path === '/a.zip' && (x.status(500) ?? true);
  expect(await mirror.sync({ delete: true, timeout: 1 })).toMatchObject({
    state: 'failed',
    error: { code: 'origin_failed' },
    changes: { gone: 0 },
  });
  expect(mirror.stored()).toEqual({ 'a/x': 'X', 'b/y': 'new' });
});

test('one damaged member of a ZIP fails alone', async () => {
  const mirror = await mirrorOf({
    'a.zip': zipOf([
      { name: 'bad', data: 'B', crc: 1 },
      { name: 'short', data: 'S', size: 9 },
      { name: 'good', data: 'G' },
    ]),
  });
  expect(await mirror.sync()).toMatchObject({ state: 'failed', files: { done: 1, failed: 2 } });
  expect(mirror.stored()).toEqual({ 'a/good': 'G' });
});

test('a listed checksum or size must pass first, a mirror may supply it, and then nothing is asked', async () => {
  const good = zip({ x: 'good' });
  const mirror = await mirrorOf({ 'a.zip': zip({ x: 'wrong' }), 'copy.zip': good });
  const url = mirror.urlOf('a.zip');
  for (const [fields, code] of [
    [{ checksum: md5(good) }, 'checksum_mismatch'],
    [{ size: good.length }, 'size_mismatch'],
  ])
    expect([(await mirror.sync({ files: [{ url, ...fields }] })).error.code, mirror.stored()]).toEqual([code, {}]);
  const files = [{ url, checksum: md5(good), mirrors: [mirror.urlOf('copy.zip')] }];
  await mirror.sync({ files });
  expect(await mirror.sync({ files })).toMatchObject({ ...SUCCEEDED, changes: { unchanged: 1 } });
  expect([mirror.origin.log, mirror.stored()]).toEqual([[], { 'a/x': 'good' }]);
});

test('an archive with no wanted member is not opened again until it changes', async () => {
  const mirror = await mirrorOf({ 'a.zip': zip({ 'x.csv': 'X' }), 'b.zip': zip({ 'y.pdf': 'Y' }) });
  await mirror.sync({ members: '*.csv' });
  const { warnings, files } = await mirror.sync({ members: '*.csv' });
  expect([warnings, files.total, mirror.opened]).toEqual([undefined, 1, []]);
  mirror.files['b.zip'] = zip({ 'y.csv': 'Y' });
  await mirror.sync({ members: '*.csv' });
  expect(mirror.stored()).toEqual({ 'a/x.csv': 'X', 'b/y.csv': 'Y' });
  expect((await mirror.sync({ members: '*.tsv' })).warnings.at(-1)).toMatch(/No file matches .*x\.csv/);
});

test.for([{}, { minAge: 1 }])('an archive with no wanted member is named once, with %o', async (fields) => {
  const mirror = await mirrorOf({ 'a.zip': zip({ 'x.csv': 'X' }), 'b.tgz': await tgz({ 'Y.CSV': 'Y' }) });
  const warningsOf = async () => (await mirror.sync({ ...fields, members: '*.csv' })).warnings;
  expect(await warningsOf()).toEqual(['No member of b.tgz matches --members. It has Y.CSV, for one.']);
  expect(await warningsOf()).toBeUndefined();
});

test('small archives are fetched side by side', async () => {
  const mirror = await mirrorOf(Object.fromEntries([1, 2, 3, 4, 5, 6].map((n) => [`${n}.zip`, zip({ x: `${n}` })])));
  let asked = 0;
  // The first is answered at once, because a host must show that it works before it gets more requests.
  mirror.before = async ({ path }) => {
    if (path.endsWith('.zip') && ++asked > 1) await until(() => asked === 6, 5000);
  };
  expect(await mirror.sync()).toMatchObject({ ...SUCCEEDED, files: { done: 6 } });
});

test('a ZIP that is too large to fetch whole is read by range, beside another', async () => {
  const hugeWith = (data) => {
    const filler = zipRecords({ name: 'filler', method: 0, size: 300 * MiB, packedSize: 300 * MiB }, 0);
    const offset = filler.local.length + 300 * MiB;
    const { local, packed, central } = zipRecords({ name: 'x.csv', data }, offset);
    return joined([
      filler.local,
      300 * MiB,
      local,
      packed,
      zipDirectory([filler.central, central], offset + local.length + packed.length),
    ]);
  };
  const archives = { '/a.zip': hugeWith('A'), '/b.zip': hugeWith('B') };
  const origin = await testOrigin((x) => x.send(archives[x.path]));
  const mirror = await mirrorOf({});
  const request = { files: Object.keys(archives).map((path) => ({ url: origin.url + path })), members: '*.csv' };
  expect(await mirror.sync(request)).toMatchObject(SUCCEEDED);
  expect(mirror.stored()).toEqual({ 'a/x.csv': 'A', 'b/x.csv': 'B' });
  expect(origin.stats.bytes).toBeLessThan(100 * MiB);
  origin.log.length = 0;
  expect(await mirror.sync(request)).toMatchObject({ changes: { unchanged: 2 } });
  expect(origin.log).toHaveLength(2);
});

test.for([{ removesOn: 'open' }, { removesOn: 'close' }, { removesOn: 'close', statedSize: 100 }])(
  'a mailbox that removes what is read (%o) loses no member, night after night',
  async (quirks) => {
    const server = Object.assign(await servedFolder(startSftp), quirks);
    const mirror = await mirrorOf({});
    for (const night of ['one', 'two']) {
      server.put('a.zip', zip({ x: night }));
      server.put('b.tgz', await tgz({ y: night, large: ' '.repeat(3 * MiB) }));
      expect(await mirror.sync({ source: server.url, ...server.request }, server.options)).toMatchObject(SUCCEEDED);
      expect([readdirSync(server.root), mirror.stored()]).toMatchObject([[], { 'a/x': night, 'b/y': night }]);
    }
  },
);

test('decompress applies to other files, and says that it leaves members as they are', async () => {
  const packed = gzipSync('member');
  const mirror = await mirrorOf({ 'a.tgz': await tgz({ 'x.gz': packed }), 'b.csv.gz': gzipSync('B') });
  expect((await mirror.sync({ decompress: true })).warnings).toEqual([expect.stringContaining('--decompress')]);
  expect(mirror.stored()).toEqual({ 'a/x.gz': packed.toString('latin1'), 'b.csv': 'B' });
  await mirror.sync({ decompress: true });
  expect(mirror.opened).toEqual([]);
});

test('a release is restored without the archives that it lacks, and refuses a member that has changed', async () => {
  const mirror = await mirrorOf({ 'a.zip': zip({ x: 'X', y: 'Y' }) });
  const { release: locked } = await mirror.sync();
  rmSync(join(mirror.dir, 'a'), { recursive: true });
  mirror.files = { 'a.zip': zip({ x: 'X', y: 'Y', z: 'Z' }), 'later.zip': 'damaged' };
  expect(await mirror.sync({ locked })).toMatchObject(SUCCEEDED);
  expect([mirror.opened, mirror.stored()]).toEqual([['a.zip'], { 'a/x': 'X', 'a/y': 'Y' }]);
  mirror.files['a.zip'] = zip({ x: '?' });
  const { results } = await mirror.sync({ locked });
  expect([results['a/x'].error.code, results['a/y'].error.code]).toEqual(['checksum_mismatch', 'not_found']);
});

test('archives at the end of a range to now are not yet published, and a gap before one fails', async () => {
  const mirror = await mirrorOf({ '2026-01.zip': zip({ x: '1' }) });
  const request = {
    source: mirror.urlOf('{2026-01..now}.zip'),
    format: 'pattern',
    date: '2026-03-10',
  };
  const { state, warningCount } = await mirror.sync(request);
  expect([state, warningCount, mirror.stored()]).toEqual(['succeeded', undefined, { '2026-01/x': '1' }]);
  mirror.files['2026-03.zip'] = zip({ x: '3' });
  expect(await mirror.sync(request)).toMatchObject({
    state: 'failed',
    results: { '2026-02.zip': { state: 'failed' } },
  });
  mirror.files['2026-02.zip'] = zip({ x: '2' });
  expect(await mirror.sync(request)).toMatchObject({ ...SUCCEEDED, changes: { added: 1, unchanged: 2 } });
  expect(mirror.opened).toEqual(['2026-02.zip']);
  mirror.before = (x) => x.path === '/2026-01.zip' && (x.status(403) ?? true);
  expect(await mirror.sync({ ...request, missingStatus: [403] })).toMatchObject({ ...SUCCEEDED, changes: { gone: 0 } });
});

test('a new layout moves the members without opening their archives', async () => {
  const mirror = await mirrorOf({
    'a.zip': zip({ x: 'A' }),
    'b.tar': await tar({ x: 'B' }),
    'c.tgz': await tgz({ x: 'C' }),
  });
  await mirror.sync();
  const request = { match: '{kind}.*', layout: 'kind={kind}/{member}', delete: true };
  expect(await mirror.sync(request)).toMatchObject({ ...SUCCEEDED, changes: { added: 3, deleted: 3 } });
  expect([mirror.opened, mirror.stored()]).toEqual([[], { 'kind=a/x': 'A', 'kind=b/x': 'B', 'kind=c/x': 'C' }]);
  expect(await mirror.sync(request)).toMatchObject({ changes: { unchanged: 3 } });
  expect(mirror.opened).toEqual([]);
});

test('the newest archive is unpacked under one name', async () => {
  const mirror = await mirrorOf({ 'd1.zip': zip({ 'x.csv': 'one' }) });
  const request = { match: 'd{n}.zip', newest: 'n', layout: '{member}' };
  await mirror.sync(request);
  mirror.files['d2.zip'] = zip({ 'x.csv': 'two' });
  expect(await mirror.sync(request)).toMatchObject(SUCCEEDED);
  expect([mirror.opened, mirror.stored()]).toEqual([['d2.zip'], { 'x.csv': 'two' }]);
});

test('the commands list, try, verify and refuse', async () => {
  const { source } = await startDrop({ 'a.tgz': await tgz({ 'x.csv': 'X', 'y.pdf': 'Y' }) });
  const { dir, type } = newShell();
  expect((await type(`ls ${source} --unpack --members *.csv`)).stdout).toMatch(/^ +1 B {2}a\/x\.csv.*\n$/);
  expect([(await type(`sync ${source} to --unpack --dry-run`)).stdout, dataIn(dir)]).toEqual([
    expect.stringContaining('a/y.pdf'),
    [],
  ]);
  expect([(await type(`sync ${source} to --unpack`)).status, (await type('verify to')).status]).toEqual([0, 0]);
  expect(await type(`sync ${source} to --members *.csv`)).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('--unpack'),
  });
});
