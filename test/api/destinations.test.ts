import { mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { confineStore } from '../../lib/api/confined-store.js';
import { confineTo } from '../../lib/api/destinations.js';
import { scratchDir } from '../support/scratch.js';

const refusal = (field) => expect.objectContaining({ code: 'invalid_request', field });

test.each([
  [undefined, 's3://bucket/raw/'],
  ['.', 's3://bucket/raw/'],
  ['s3://bucket/raw', 's3://bucket/raw/'],
  ['./a b/', 's3://bucket/raw/a b/'],
  ['12:00/a..b', 's3://bucket/raw/12:00/a..b'],
  ['s3://bucket/raw/a/b', 's3://bucket/raw/a/b'],
])('under a prefix, %s is %s', (to, location) => {
  expect(confineTo('s3://bucket/raw')(to, {})).toBe(location);
});

test.each([
  's3://bucket/',
  's3://bucket/raw2/a',
  's3://bucket2/raw/',
  '/raw/a',
  '..',
  'a/../../b',
  's3://bucket/raw/..\\b',
  'gs://bucket/raw/',
])('%s is outside the prefix', (to) => expect(() => confineTo('s3://bucket/raw/')(to, {})).toThrow(refusal('to')));

function folderWithLinks() {
  const top = scratchDir();
  const [root, outside] = [join(top, 'root'), join(top, 'root2')];
  mkdirSync(join(root, 'sub'), { recursive: true });
  mkdirSync(outside);
  symlinkSync(outside, join(root, 'out'));
  symlinkSync(join(outside, 'absent'), join(root, 'dangling'));
  symlinkSync(join(root, 'sub'), join(root, 'in'));
  symlinkSync(root, join(top, 'alias'));
  return { root, outside, alias: join(top, 'alias') };
}

test('in a folder, paths and links that stay inside are taken', () => {
  const { root, alias } = folderWithLinks();
  const resolved = [undefined, 'sub', 'new/', 'new/a', 'in/a', '..a', join(root, 'a')].map((to) =>
    confineTo(root)(to, {}),
  );
  expect(resolved).toEqual(['/', '/sub/', '/new/', '/new/a', '/in/a', '/..a', '/a'].map((path) => root + path));
  expect(confineTo(alias)('a', {})).toBe(join(alias, 'a'));
  expect(confineTo(join(root, 'not/yet'))('a', {})).toBe(join(root, 'not/yet/a'));
});

test('in a folder, nothing leads out', () => {
  const { root, outside } = folderWithLinks();
  for (const to of [
    '..',
    '../root2/a',
    outside,
    'out',
    'out/new/a',
    'dangling',
    'dangling/a',
    's3://bucket/a',
    'a\0b',
  ]) {
    expect(() => confineTo(root)(to, {}), to).toThrow(refusal('to'));
  }
});

test('a listed path cannot follow a link out of the folder', async () => {
  const { root } = folderWithLinks();
  const reached = [];
  const methods = ['check', 'stat', 'read', 'put', 'begin'];
  const store = confineStore(
    Object.fromEntries(methods.map((name) => [name, (location) => reached.push(location)])),
    root,
  );
  for (const method of methods) {
    await expect(store[method](join(root, 'out/a'))).rejects.toMatchObject({ code: 'write_denied' });
    await store[method](join(root, 'in/a'));
  }
  expect(reached).toEqual(methods.map(() => join(root, 'in/a')));
});

test.each(['source', 'archive'])('a %s must not be on this machine', (field) => {
  const resolve = confineTo('s3://bucket/');
  for (const local of ['-', 'list.txt', './a', '/data/list', 'file:///data/list', 'C:\\list.txt']) {
    expect(() => resolve(undefined, { [field]: local }), local).toThrow(refusal(field));
  }
  for (const remote of ['https://example.org/a', 'hf://datasets/a/b', 'doi:10.5281/zenodo.1', '10.5281/zenodo.1']) {
    expect(resolve(undefined, { [field]: remote })).toBe('s3://bucket/');
  }
});
