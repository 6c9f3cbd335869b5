// Each host's dataset, in several pages, through the whole engine and into a folder.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, expect, test, vi } from 'vitest';
import { haul } from '../../lib/index.js';
import { loadPlugin } from '../../lib/sources/plugin.js';
import { content, digest, fingerprint, MiB } from '../support/bytes.js';
import { startOrigin } from '../support/origin.js';
import { startBucket } from '../support/providers/bucket.js';
import { dataset, running } from '../support/providers/dataset.js';
import { startDataverse } from '../support/providers/dataverse.js';
import { startDoiResolver } from '../support/providers/doi.js';
import { startFigshare } from '../support/providers/figshare.js';
import { startGcs } from '../support/providers/gcs.js';
import { startGitHub } from '../support/providers/github.js';
import { TOKEN } from '../support/providers/host.js';
import { startHuggingFace } from '../support/providers/hugging-face.js';
import { startIndex } from '../support/providers/index-server.js';
import { startZenodo } from '../support/providers/zenodo.js';
import { filesIn, scratchDir } from '../support/scratch.js';

/** It takes several parts, and so several ranges. */
const large = content(11 * MiB);

afterEach(() => vi.unstubAllEnvs());

const fingerprints = (files) =>
  Object.fromEntries(Object.entries(files).map(([path, bytes]) => [path, fingerprint(bytes)]));
const without = (files, ...paths) =>
  Object.fromEntries(Object.entries(files).filter(([path]) => !paths.includes(path)));
const under = (folder, files) =>
  Object.fromEntries(Object.entries(files).map(([path, bytes]) => [folder + path, bytes]));

async function mirror(request, { env = {}, to = scratchDir(), plugins } = {}) {
  for (const [name, value] of Object.entries(env)) vi.stubEnv(name, value);
  const files = [];
  const job = await haul({ ...request, to, partSize: '5MiB' }, { plugins, onFile: (file) => files.push(file) });
  const paths = filesIn(to).filter((path) => !path.startsWith('.rangehaul'));
  const stored = fingerprints(Object.fromEntries(paths.map((path) => [path, readFileSync(join(to, path))])));
  const pathsWhere = (isSo) =>
    files
      .filter(isSo)
      .map(({ path }) => path)
      .sort();
  return {
    job,
    stored,
    to,
    failed: Object.fromEntries(files.filter(({ error }) => error).map(({ path, error }) => [path, error.code])),
    unchecked: pathsWhere(({ state, verified }) => state === 'done' && verified !== 'checksum'),
  };
}

/** Everything arrives, and a second run moves no body. */
async function expectMirrored(request, env, host, files, { failed = {}, unchecked = [] } = {}) {
  const first = await mirror(request, { env });
  expect(first.job.error?.message).toEqual(Object.keys(failed).length > 0 ? expect.any(String) : undefined);
  expect([first.failed, first.unchecked]).toEqual([failed, unchecked]);
  expect(first.stored).toEqual(fingerprints(files));
  const sentBytes = () => host.stats.bytes + (host.store?.stats.bytes ?? 0);
  const before = sentBytes();
  const second = await mirror(request, { env, to: first.to });
  expect([second.job.files.done, sentBytes() - before]).toEqual([0, 0]);
}

test('Hugging Face: a private repository, whose signed links are bound to one range', async () => {
  const files = { ...dataset(12, 'sub dir/é+%.json', 'small.bin'), 'model.bin': large };
  const hub = await running(startHuggingFace({ main: files }, { pageSize: 4, isPrivate: true }));
  await expectMirrored({ source: 'hf://datasets/org/name' }, { HF_ENDPOINT: hub.url, HF_TOKEN: TOKEN }, hub, files);
});

test('Zenodo: the newest version of a restricted record, with no ranges and Retry-After on every answer', async () => {
  const files = { ...dataset(5, 'owner/a b.zip'), 'large.tar': large };
  const host = await running(startZenodo({ 101: dataset('old'), 102: files }, { isRestricted: true }));
  await expectMirrored(
    { source: 'doi:10.5281/zenodo.100' },
    { ZENODO_ENDPOINT: host.url, ZENODO_TOKEN: TOKEN },
    host,
    files,
  );
});

test('InvenioRDM', async () => {
  const files = dataset(3);
  const host = await running(startZenodo({ 'ab1de-fg2hi': files }, { invenio: true }));
  await expectMirrored({ source: `${host.url}/records/ab1de-fg2hi` }, {}, host, files);
});

test('Figshare: files from both pages, in their folders, from a store that refuses the token', async () => {
  const wanted = { ...dataset('raw/a.csv', 'raw/deep/b.csv'), 'large.tar': large };
  const all = { ...dataset('first.csv', 1000, 'site.url'), ...wanted };
  const host = await running(startFigshare({ 1234: [dataset('old'), all] }));
  const env = { FIGSHARE_ENDPOINT: `${host.url}/v2`, FIGSHARE_TOKEN: TOKEN };
  const request = { source: '10.6084/m9.figshare.1234', exclude: ['*.dat'] };
  await expectMirrored(request, env, host, { ...wanted, 'first.csv': all['first.csv'] });
});

test('Dataverse: by DOI, with an ingested table and an embargo', async () => {
  const files = { ...dataset(5, 'tables/survey.xlsx', 'embargoed.csv'), 'large.tar': large };
  const host = await running(startDataverse({ '1.0': files }, { pageSize: 3 }));
  const page = `${host.url}/citation?persistentId=doi:10.5072/FK2/ABC`;
  const env = { DOI_ENDPOINT: (await running(startDoiResolver({ '10.5072/FK2/ABC': page }))).url };
  const failed = { 'embargoed.csv': 'refused' };
  await expectMirrored({ source: 'doi:10.5072/FK2/ABC' }, env, host, without(files, 'embargoed.csv'), { failed });
});

test.each([false, true])('GitHub: a release, private: %s', async (isPrivate) => {
  const files = { ...dataset(101, 'old-tool.zip', 'open-upload.zip'), 'large.tar': large };
  const host = await running(startGitHub({ v1: files }, { isPrivate }));
  const env = { GITHUB_API_URL: host.url, GITHUB_TOKEN: TOKEN };
  const request = { source: `${host.url}/org/name/releases/latest` };
  await expectMirrored(request, env, host, without(files, 'open-upload.zip'), { unchecked: ['old-tool.zip'] });
});

test('S3: a prefix, whose ETags are not MD5s', async () => {
  const files = { ...dataset(5, 'a b+c/é%20.csv'), 'large.tar': large };
  const host = await running(
    startBucket({ ...under('data/', files), ...dataset('data/x.cold', 'data2/y') }, { pageSize: 2 }),
  );
  const expected = { failed: { 'x.cold': 'refused' }, unchecked: Object.keys(files).sort() };
  await expectMirrored({ source: 's3://open/data/', baseUrl: host.url }, {}, host, files, expected);
});

test('GCS: a prefix, with a composite object and one that is stored gzipped', async () => {
  const files = dataset(4, 'sub/composite-a', 'notes.txt');
  const host = await running(startGcs(under('data/', files), { pageSize: 2 }));
  await expectMirrored({ source: 'gs://open/data' }, { GCS_ENDPOINT: host.url }, host, files, {
    unchecked: ['notes.txt'],
  });
});

test.each(['nginx', 'no slashes'])('index pages: %s', async (style) => {
  const files = dataset(3, 'a b/c+d/100%.csv', '語/é');
  const host = await running(startIndex(files, { style, links: { 'self/': '' } }));
  await expectMirrored({ source: `${host.url}/pub` }, {}, host, files, { unchecked: Object.keys(files).sort() });
});

test('Metalink: a dead mirror is passed over, and a damaged piece is all that is fetched again', async () => {
  const pieces = Array.from({ length: 11 }, (_, index) => large.subarray(index * MiB, (index + 1) * MiB));
  const damaged = Buffer.from(large).fill(0, 7 * MiB + 5, 7 * MiB + 9);
  const dead = await running(startOrigin({}));
  const flaky = await running(
    startOrigin((x) => {
      const isHit = !x.state.wasHit && x.range.start <= 7 * MiB + 5 && x.range.end >= 7 * MiB + 5;
      x.state.wasHit ||= isHit;
      return x.send(isHit ? damaged : large, { upTo: 10 * MiB });
    }),
  );
  const source = join(scratchDir(), 'a.meta4');
  writeFileSync(
    source,
    `<metalink><file name="a.iso"><size>${large.length}</size><hash type="sha-256">${digest('sha256', large)}</hash>
    <pieces type="sha-1" length="${MiB}">${pieces.map((piece) => `<hash>${digest('sha1', piece)}</hash>`).join('')}</pieces>
    <url priority="1">${dead.url}/a</url><url priority="2">${flaky.url}/a</url></file></metalink>`,
  );
  const { stored } = await mirror({ source, connections: 1 });
  expect(stored).toEqual(fingerprints({ 'a.iso': large }));
  expect(Math.floor((flaky.stats.bytes - large.length) / MiB)).toBe(1);
});

test('the example plugin', async () => {
  const files = dataset('a.csv', 'b.csv');
  const portal = await running(
    startOrigin((x) => {
      if (x.query.get('id') !== 'rivers') return x.send(files[x.path.slice(1)]);
      const hashes = { 'a.csv': digest('md5', files['a.csv']), 'b.csv': '' };
      const resources = Object.entries(hashes).map(([name, hash]) => ({
        name,
        hash,
        size: null,
        url: `${x.origin.url}/${name}`,
      }));
      x.json({ success: true, result: { name: 'rivers', resources } });
    }),
  );
  const plugins = [await loadPlugin('examples/ckan-plugin.mjs')];
  const { stored, unchecked } = await mirror({ source: `ckan+${portal.url}/dataset/rivers` }, { plugins });
  expect([stored, unchecked]).toEqual([fingerprints(under('rivers/', files)), ['rivers/b.csv']]);
});
