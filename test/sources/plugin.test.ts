import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { systemClock } from '../../lib/clock.js';
import { loadPlugin } from '../../lib/sources/plugin.js';
import { digest } from '../support/bytes.js';
import { expectRefusal, list } from '../support/listing.js';
import { startOrigin } from '../support/origin.js';
import { running } from '../support/providers/dataset.js';
import { scratchDir, until } from '../support/scratch.js';

const url = 'https://files.example/a';
const plugin = (list, rest) => ({ name: 'mine', matches: () => true, list, ...rest });
const yielding = (...pages) => ({
  plugins: [
    plugin(async function* () {
      yield* pages;
    }),
  ],
});

test('the docs show the example as it is', () => {
  expect(readFileSync('docs/sources.md', 'utf8')).toContain(readFileSync('examples/ckan-plugin.mjs', 'utf8'));
});

test.each([
  ['export const plugin = {}', /default export of .* is not a host plugin: it must be an object/],
  ['export default { name: "My Host" }', /give it a name/],
  ['export default { name: "a", matches() {} }', /give it an async generator/],
  ['throw new Error("no config")', /cannot be loaded \(no config\)/],
  [undefined, /cannot be loaded .* Check its path/],
])('loading %j says what is wrong', async (code, message) => {
  const path = join(scratchDir(), 'plugin.mjs');
  if (code) writeFileSync(path, code);
  await expectRefusal(loadPlugin(path), message, 'invalid_request');
});

test("a user's plugin comes before the built-in hosts, and its files are made canonical", async () => {
  const files = [{ url, size: null, checksum: `MD5:${digest('md5', '', 'base64')}` }];
  expect((await list('hf://org/name', yielding({ files }))).files).toEqual([
    { url, checksum: `md5:${digest('md5', '')}` },
  ]);
});

test('a large page is split, and its cursor goes with the last part', async () => {
  const { pages } = await list('x', yielding({ files: Array(2001).fill({ url }), cursor: 1 }));
  expect(pages.map(({ files, cursor }) => [files.length, cursor !== undefined])).toEqual([
    [1000, false],
    [1000, false],
    [1, true],
  ]);
});

test('a plugin gets its cursor back', async () => {
  const counting = plugin(async function* (_, { cursor = { page: 0 } }) {
    for (let { page } = cursor; page < 3; page++)
      yield { files: [{ url, path: `${page}` }], cursor: { page: page + 1 } };
  });
  const { cursor } = await list('x', { plugins: [counting], pages: 1 });
  expect((await list('x', { plugins: [counting], cursor })).paths).toEqual(['1', '2']);
});

test.each([
  [[{ url }], /The mine plugin yielded something other than/],
  [{ files: [{ url }, { url: 'a.csv' }] }, /bad file \(number 2\)\. url: /],
  [{ files: [{ url, size: '12' }] }, /size: Expected/],
  [{ files: [{ url, sha256: 'ab' }] }, /sha256: There is no such field/],
  [{ files: [{ url, headers: { a: 'b\nc' } }] }, /line break/],
  [{ files: [{ url, failure: 'gone' }] }, /failure: Give a message/],
])('yielding %j is refused', (page, message) => expectRefusal(list('x', yielding(page)), message));

test("a plugin's own error is reported under its name, without secrets", async () => {
  const failing = plugin(() => {
    throw new Error('cannot read https://u:hush@h.example/a?key=hush');
  });
  await expectRefusal(
    list('x', { plugins: [failing] }),
    /^The mine plugin failed: cannot read https:\/\/h.example\/a$/,
  );
});

test('requests keep to the pace that the plugin states', async () => {
  const origin = await running(startOrigin((x) => x.json([])));
  let endWait;
  const after = (delayMs, callback) => {
    if (delayMs < 500_000) return systemClock.after(delayMs, callback);
    endWait = callback;
    return () => {};
  };
  const twice = async function* (_, host) {
    yield { files: [...(await host.getJson(origin.url)), ...(await host.getJson(origin.url))] };
  };
  const listing = list('x', {
    plugins: [plugin(twice, { requestsPerSecond: 0.001 })],
    clock: { ...systemClock, after },
  });
  await until(() => endWait);
  expect(origin.stats.requests).toBe(1);
  endWait();
  await listing;
  expect(origin.stats.requests).toBe(2);
});
