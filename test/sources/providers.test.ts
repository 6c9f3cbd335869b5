import { describe, expect, test } from 'vitest';
import { digest } from '../support/bytes.js';
import { expectRefusal, list } from '../support/listing.js';
import { startOrigin } from '../support/origin.js';
import { asked, dataset, running } from '../support/providers/dataset.js';
import { startGitHub } from '../support/providers/github.js';
import { gitOid, TOKEN } from '../support/providers/host.js';
import { startHuggingFace } from '../support/providers/hugging-face.js';

describe('Hugging Face', () => {
  const main = dataset('README.md', 'data/a b+.bin', 'data/c.json', 'data2/d.json');
  const start = async (state, revisions = { main, 'refs/pr/1': dataset('pr/e.json') }) => {
    const hub = await running(startHuggingFace(revisions, state));
    return { hub, routes: { 'huggingface.co': hub } };
  };

  test.each([
    ['hf://datasets/org/name', Object.keys(main)],
    ['hf://org/name/data', ['data/a b+.bin', 'data/c.json']],
    ['hf://datasets/org/name@refs/pr/1/pr', ['pr/e.json']],
    ['hf://spaces/org/name@refs%2Fpr%2F1', ['pr/e.json']],
    ['hf://datasets/org/name/README.md', ['README.md']],
    ['https://hf.co/org/name/', Object.keys(main)],
    ['https://huggingface.co/datasets/org/name.git', Object.keys(main)],
    ['https://huggingface.co/datasets/org/name/viewer/', Object.keys(main)],
    ['https://huggingface.co/org/name/discussions', Object.keys(main)],
    ['https://huggingface.co/datasets/old/name/tree/main/data2', ['data2/d.json']],
    ['https://huggingface.co/datasets/org/name/tree/refs/pr/1', ['pr/e.json']],
    ['https://huggingface.co/datasets/org/name/resolve/main/data/a%20b%2B.bin?download=true', ['data/a b+.bin']],
  ])('understands %s', async (source, paths) => {
    const { routes } = await start();
    expect((await list(source, { routes })).paths).toEqual(paths);
  });

  test("takes the content's checksum, never the pointer's or a masked one", async () => {
    const { hub, routes } = await start();
    const checksums = async () => (await list('hf://org/name/data', { routes })).files.map(({ checksum }) => checksum);
    const small = `git-sha1:${gitOid(main['data/c.json'])}`;
    expect(await checksums()).toEqual([`sha256:${digest('sha256', main['data/a b+.bin'])}`, small]);
    hub.state.gated = 'manual';
    expect(await checksums()).toEqual([undefined, small]);
    expect((await list('hf://org/name', { routes })).warnings).toEqual([expect.stringContaining('is gated')]);
  });

  test('keeps its commit when the branch moves between pages', async () => {
    const revisions = { main };
    const { routes } = await start({ pageSize: 2 }, revisions);
    const whole = await list('hf://org/name', { routes });
    const first = await list('hf://org/name', { routes, pages: 1 });
    revisions.main = dataset('other.json');
    const rest = await list('hf://org/name', { routes, cursor: first.cursor });
    expect([...first.files, ...rest.files]).toEqual(whole.files);
  });

  test('lists a bucket, which has no revision', async () => {
    const entries = ['d/a', 'd2/b'].map((path) => ({ type: 'file', path, size: 1, xetHash: digest('sha256', '') }));
    const hub = await running(
      startOrigin((x) => (x.path === '/api/buckets/org/name/tree/d' ? x.json(entries) : x.status(404))),
    );
    const { files } = await list('hf://buckets/org/name/d', { baseUrl: hub.url });
    expect(files).toEqual([{ url: `${hub.url}/buckets/org/name/resolve/d/a`, path: 'd/a', size: 1 }]);
  });

  test('sends its token to its own endpoint, and not to a base URL or a next page elsewhere', async () => {
    const { hub, routes } = await start({ isPrivate: true, siblings: [] });
    const other = await running(startOrigin((x) => x.json(x.path.includes('revision') ? { sha: 'c0' } : [])));
    const env = { HF_TOKEN: TOKEN };
    const { files, cursor } = await list('hf://org/name', { routes, env });
    expect(files[0].headers).toEqual({ authorization: `Bearer ${TOKEN}` });
    expect(cursor ?? '').not.toContain(TOKEN);
    await list('hf://org/name', { baseUrl: other.url, env });
    hub.state.intercept = (x) => x.path.includes('/tree/') && !x.json([], { link: `<${other.url}/more>; rel=next` });
    await list('hf://org/name', { routes, env });
    expect(other.log.map(({ headers }) => headers.authorization)).toEqual([undefined, undefined, undefined]);
  });

  test("takes the request's own header for a source without a host", async () => {
    const { hub } = await start({ isPrivate: true });
    const headers = { Authorization: `Bearer ${TOKEN}` };
    expect((await list('hf://org/name', { baseUrl: hub.url, headers })).files[0].headers).toEqual(headers);
  });

  test('asks a mirror that the source names, without the token', async () => {
    const { hub } = await start();
    const { files } = await list(`${hub.url}/org/name`, { format: 'huggingface', env: { HF_TOKEN: TOKEN } });
    expect(files.map(({ url }) => new URL(url).origin)).toEqual(Array(4).fill(hub.url));
    expect(JSON.stringify([files, hub.log])).not.toContain(TOKEN);
  });

  test('says what is missing', async () => {
    const { hub, routes } = await start();
    await expectRefusal(list('hf://org/name@v9', { routes }), /has no revision "v9"/, 'not_found');
    await expectRefusal(list('hf://org/name/data/none', { routes }), /has no "data\/none"/, 'not_found');
    hub.state.isPrivate = true;
    await expectRefusal(list('hf://org/name', { routes }), /set HF_TOKEN/, 'unauthorized');
  });

  test("says that it reads more than the viewer's subset", async () => {
    const { routes } = await start();
    expect(await list('https://huggingface.co/datasets/org/name/viewer/en/train?row=3', { routes })).toMatchObject({
      paths: Object.keys(main),
      warnings: [expect.stringContaining('All of org/name')],
    });
  });

  test('fails a tree that has fewer files than the repository, also when it was taken up again', async () => {
    const intercept = (x) => x.query.get('cursor') === '4' && !x.json([]);
    const { routes } = await start({ pageSize: 2, intercept });
    const { cursor } = await list('hf://org/name', { routes, pages: 1 });
    await expectRefusal(
      list('hf://org/name', { routes, cursor }),
      /has 4 files, but its server lists only 3/,
      'bad_response',
    );
  });

  test('fails an entry of a kind that it does not know', async () => {
    const intercept = (x) => x.path.includes('/tree/') && !x.json([{ type: 'link', path: 'README.md' }]);
    const { routes } = await start({ intercept }, { main: dataset('README.md') });
    expect((await list('hf://org/name', { routes })).files).toMatchObject([{ failure: { code: 'unsupported' } }]);
  });

  test('ends when a page leads to itself', async () => {
    const intercept = (x) => x.path.includes('/tree/') && !x.json([], { link: `<${x.req.url}>; rel="next"` });
    const { routes } = await start({ intercept });
    await expectRefusal(list('hf://org/name', { routes }), /would never end/, 'bad_response');
  });
});

describe('GitHub releases', () => {
  const releases = { 'tools/v1': dataset('a b.zip', 'old-b.zip', 'open-c.zip'), v2: dataset(130) };
  const start = async (state, all = releases) => {
    const host = await running(startGitHub(all, state));
    return { host, routes: { 'api.github.com': host, 'github.com': host } };
  };

  test.each([
    ['releases', Object.keys(releases.v2)],
    ['releases/latest/download/part-0120.dat', ['part-0120.dat']],
    ['releases/tag/tools/v1', Object.keys(releases['tools/v1'])],
    ['releases/download/tools/v1/a%20b.zip', ['a b.zip']],
  ])('understands %s', async (rest, paths) => {
    const { routes } = await start();
    expect((await list(`https://github.com/org/name/${rest}`, { routes })).paths).toEqual(paths);
  });

  test("spares the API's quota for a public repository, even with a token", async () => {
    const { host, routes } = await start();
    const { files } = await list('https://github.com/org/name/releases/tag/tools%2Fv1', {
      routes,
      env: { GH_TOKEN: TOKEN },
    });
    const url = `${host.url}/org/name/releases/download/tools/v1`;
    expect(files).toEqual([
      {
        url: `${url}/a%20b.zip`,
        path: 'a b.zip',
        size: 20,
        checksum: `sha256:${digest('sha256', releases['tools/v1']['a b.zip'])}`,
      },
      { url: `${url}/old-b.zip`, path: 'old-b.zip', size: 21 },
      expect.objectContaining({ skipReason: 'Its upload has not finished.' }),
    ]);
  });

  test('keeps its release when a newer one becomes the latest', async () => {
    const growing = { ...releases };
    const { routes } = await start({}, growing);
    const first = await list('https://github.com/org/name/releases/latest', { routes, pages: 1 });
    growing.v3 = dataset('new.zip');
    const rest = await list('https://github.com/org/name/releases/latest', { routes, cursor: first.cursor });
    expect([...first.paths, ...rest.paths]).toEqual(Object.keys(releases.v2));
  });

  test('fails a listing with fewer assets than the release', async () => {
    const { routes } = await start({ intercept: (x) => x.path.endsWith('/assets') && !x.json([]) });
    const source = 'https://github.com/org/name/releases/tag/tools/v1';
    await expectRefusal(list(source, { routes }), /has 3 files, but its server lists only 0/, 'bad_response');
  });

  test("asks a company's own installation, without the token", async () => {
    const host = await running(startOrigin((x) => x.json(x.path.endsWith('/assets') ? [] : { id: 1 })));
    await list(`${host.url}/org/name/releases`, { format: 'github', env: { GITHUB_TOKEN: TOKEN } });
    expect(asked(host)[0]).toBe('/api/v3/repos/org/name/releases/latest');
    expect(JSON.stringify(host.log)).not.toContain(TOKEN);
  });

  test('reads a link to a checksum file as a list', async () => {
    const { routes } = await start({}, { v1: { SHA256SUMS: Buffer.from(`${digest('sha256', '')}  a.zip`) } });
    const folder = 'https://github.com/org/name/releases/download/v1';
    expect((await list(`${folder}/SHA256SUMS`, { routes })).files).toMatchObject([{ url: `${folder}/a.zip` }]);
  });

  test.each([
    ['primary', { 'x-ratelimit-remaining': '0', 'x-ratelimit-reset': '0.2' }],
    ['secondary', { 'retry-after': '0.2' }],
  ])('waits out a %s rate limit, which is a 403', async (_, headers) => {
    const intercept = (x) => x.count === 1 && !x.status(403, headers, '{"message":"You have exceeded a rate limit."}');
    const { routes } = await start({ intercept });
    expect((await list('https://github.com/org/name/releases', { routes })).files).toHaveLength(130);
  });
});

test.each([
  ['huggingface', 'hf://org/name'],
  ['zenodo', '10.5281/zenodo.1'],
  ['figshare', '10.6084/m9.figshare.1'],
  ['dataverse', 'doi:10.5072/FK2/ABC'],
  ['github', 'https://github.com/org/name/releases'],
  ['s3', 's3://open/'],
  ['gcs', 'gs://open/'],
])('%s refuses an answer of another shape', async (format, source) => {
  for (const body of ['<html>Maintenance</html>', '[7]']) {
    const { url } = await running(startOrigin((x) => x.status(200, {}, body)));
    await expectRefusal(list(source, { format, baseUrl: url }), /Check the/, 'bad_response');
  }
});
