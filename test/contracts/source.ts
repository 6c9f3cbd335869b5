// What every protocol owes the engine. `start` gives an empty folder or prefix for one test: its `url`, `urlOf(path)`,
// `put(path, bytes)` and `remove(path)`, and the `request` fields and `options` that get a job in.
import { readFileSync, renameSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { openRemote } from '../../lib/index.js';
import { zipOf } from '../archive/archives.js';
import { content, digest, fingerprint, MiB } from '../support/bytes.js';
import { hauled } from '../support/hauling.js';
import { dataIn, scratchDir } from '../support/scratch.js';

const LARGE = content(10 * MiB + 1);

export const TREE = {
  '.hidden': 'a',
  empty: '',
  'large.bin': LARGE,
  '-a/ [x]*/"é" #1?%20+&.txt': 'odd',
  'sub/deep/b.txt': 'b',
};

const fingerprints = (files) =>
  Object.fromEntries(files.map(([path, bytes]) => [path, fingerprint(Buffer.from(bytes))]));
export const storedIn = (dir) => fingerprints(dataIn(dir).map((path) => [path, readFileSync(join(dir, path))]));
export const run = (source, request) => hauled({ partSize: '5MiB', ...source.request, ...request }, source.options);

export function sourceContract(start) {
  test('a tree is mirrored, is left alone while it is the same, and is followed when it changes', async () => {
    const source = await start();
    for (const [path, bytes] of Object.entries(TREE)) await source.put(`in/${path}`, bytes);
    await source.put('inner/other.txt', 'not asked for');
    const to = scratchDir();
    const sync = async (folder) => (await run(source, { source: source.urlOf(folder), to, delete: true })).job;

    expect(await sync('in')).toMatchObject({ state: 'succeeded', changes: { added: 5 } });
    expect(storedIn(to)).toEqual(fingerprints(Object.entries(TREE)));
    expect(await sync('in/')).toMatchObject({ state: 'succeeded', files: { done: 0 }, changes: { unchanged: 5 } });

    await source.put('in/sub/deep/b.txt', 'c');
    await source.remove('in/.hidden');
    expect((await sync('in/')).changes).toMatchObject({ added: 0, updated: 1, unchanged: 3, deleted: 1 });
    expect(readFileSync(join(to, 'sub/deep/b.txt'), 'utf8')).toBe('c');
  });

  test('a list there names the files beside it, which are held to its checksums', async () => {
    const source = await start();
    await source.put('a b%41.txt', 'a');
    await source.put('bad.txt', 'b');
    await source.put(
      'SHA256SUMS',
      ['a b%41.txt', 'bad.txt'].map((name) => `${digest('sha256', 'a')}  ${name}\n`).join(''),
    );
    const { files, dir } = await run(source, { source: source.urlOf('SHA256SUMS') });
    expect(files).toMatchObject([{ verified: 'checksum' }, { error: { code: 'checksum_mismatch' } }]);
    expect(dataIn(dir)).toEqual(['a b%41.txt']);
  });

  test('a file is read at any position, and never as a mixture of two versions', async () => {
    const source = await start();
    await source.put('a.bin', LARGE);
    const file = await openRemote(source.urlOf('a.bin'), { ...source.request, ...source.options });
    onTestFinished(() => file.close());
    for (const position of [7 * MiB, MiB + 1, LARGE.length - 9])
      expect(await file.read(position, 9)).toEqual(LARGE.subarray(position, position + 9));
    await source.put('a.bin', content(LARGE.length, 1));
    await expect(file.read(4 * MiB, 1)).rejects.toMatchObject({ code: 'source_changed' });
  });

  test('a member of an archive there is extracted', async () => {
    const source = await start();
    await source.put('all.zip', zipOf([{ name: 'a', data: 'alpha' }]));
    expect((await run(source, { archive: source.urlOf('all.zip') })).stored).toBe(fingerprint(Buffer.from('alpha')));
  });

  test('one file keeps its name, and what is no file is not taken for one', async () => {
    const source = await start();
    await source.put('sub/a?b%41#.txt', 'a');
    const failureOf = async (request) => (await run(source, request)).job.error;
    expect(dataIn((await run(source, { url: source.urlOf('sub/a?b%41#.txt') })).dir)).toEqual(['a?b%41#.txt']);
    expect(await failureOf({ url: source.urlOf('absent.txt') })).toMatchObject({ code: 'not_found' });
    expect(await failureOf({ source: source.urlOf('absent/') })).toMatchObject({ code: 'not_found' });
    expect((await failureOf({ url: source.urlOf('sub/') })).message).toMatch(/Copy it with rangehaul sync/);
  });
}

/** What a file server owes beyond that. */
export function fileServerContract(start) {
  sourceContract(start);

  test('links are followed, but not in circles', async () => {
    const source = await start();
    source.put('in/a.txt', 'a');
    source.put('beside/b.txt', 'b');
    const links = { file: 'a.txt', folder: '../beside', circle: '..', broken: 'absent' };
    for (const [name, target] of Object.entries(links)) symlinkSync(target, join(source.root, 'in', name));
    const { job, dir } = await run(source, { source: source.urlOf('in/') });
    expect(dataIn(dir)).toEqual(['a.txt', 'file', 'folder/b.txt']);
    expect(job).toMatchObject({ state: 'succeeded', files: { skipped: 1 } });
    expect(job.warnings.join()).toMatch(/circle\/ leads back/);

    renameSync(join(source.root, 'beside'), join(source.root, 'away'));
    expect((await run(source, { source: source.urlOf('in/'), to: dir, delete: true })).job.state).toBe('succeeded');
    expect(dataIn(dir)).toEqual(['a.txt', 'file', 'folder/b.txt']);
  });
}
