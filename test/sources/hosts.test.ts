import { describe, expect, test } from 'vitest';
import { digest } from '../support/bytes.js';
import { asked, dataset, running } from '../support/hosts/dataset.js';
import { startDataverse } from '../support/hosts/dataverse.js';
import { startDoiResolver } from '../support/hosts/doi.js';
import { startFigshare } from '../support/hosts/figshare.js';
import { startGitHub } from '../support/hosts/github.js';
import { gitOid, TOKEN } from '../support/hosts/host.js';
import { startHuggingFace } from '../support/hosts/hugging-face.js';
import { startZenodo } from '../support/hosts/zenodo.js';
import { expectRefusal, list } from '../support/listing.js';
import { startOrigin } from '../support/origin.js';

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
    const { hub, routes } = await start({ isPrivate: true });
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

  test('ends when a page leads to itself', async () => {
    const intercept = (x) => x.path.includes('/tree/') && !x.json([], { link: `<${x.req.url}>; rel="next"` });
    const { routes } = await start({ intercept });
    await expectRefusal(list('hf://org/name', { routes }), /would never end/, 'bad_response');
  });
});

describe('Zenodo and InvenioRDM', () => {
  const records = { 101: dataset('old.csv'), 102: dataset('a b.csv', 'owner/assembling.zip') };

  test.each([
    ['https://zenodo.org/records/101', ['old.csv']],
    ['https://zenodo.org/record/102/files/a%20b.csv?download=1', ['a b.csv']],
    ['10.5281/zenodo.101', ['old.csv']],
    ['https://doi.org/10.5281/zenodo.100', Object.keys(records[102])],
  ])('understands %s', async (source, paths) => {
    const routes = { 'zenodo.org': await running(startZenodo(records)) };
    expect((await list(source, { routes })).paths).toEqual(paths);
  });

  test.each([{}, { isOld: true }, { invenio: true }, { invenio: true, isOld: true }])(
    'reads the shape %j',
    async (state) => {
      const host = await running(startZenodo(records, state));
      const url = `${host.url}/api/records/102/files`;
      expect((await list(`${host.url}/records/102`)).files).toEqual([
        {
          url: `${url}/a%20b.csv/content`,
          path: 'a b.csv',
          size: 20,
          checksum: `md5:${digest('md5', records[102]['a b.csv'])}`,
        },
        { url: `${url}/owner/assembling.zip/content`, path: 'owner/assembling.zip', size: 21 },
      ]);
    },
  );

  test('keeps its version when a newer one is published', async () => {
    const growing = { ...records };
    const routes = { 'zenodo.org': await running(startZenodo(growing)) };
    const { cursor } = await list('doi:10.5281/zenodo.100', { routes, pages: 1 });
    growing[103] = dataset('new.csv');
    expect((await list('doi:10.5281/zenodo.100', { routes, cursor })).paths).toEqual(Object.keys(records[102]));
  });

  test('gives a token only to the installation that it is for', async () => {
    const host = await running(startZenodo({ 'ab1de-fg2hi': records[101] }, { invenio: true, isRestricted: true }));
    const source = `${host.url}/records/ab1de-fg2hi`;
    const env = { ZENODO_TOKEN: TOKEN, INVENIO_TOKEN: TOKEN };
    await expectRefusal(list(source, { env }), /files are "restricted"/, 'unauthorized');
    expect((await list(source, { env: { ...env, INVENIO_ENDPOINT: host.url } })).paths).toEqual(['old.csv']);
  });

  test('says that a record has metadata only', async () => {
    const { url } = await running(startZenodo(records, { invenio: true, isMetadataOnly: true }));
    expect((await list(`${url}/records/101`)).warnings[0]).toBe('Record 101 has metadata only.');
  });
});

describe.concurrent('Figshare', () => {
  const articles = { 1234: [dataset('v1.csv'), dataset('raw/a.csv', 'b.csv', 'site.url')], 1235: [dataset('c.csv')] };
  const start = async (context, all = articles, state) => ({
    routes: { 'api.figshare.com': await running(startFigshare(all, state), context) },
  });

  test.for([
    ['https://figshare.com/articles/dataset/Title/1234', ['raw/a.csv', 'b.csv', 'site.url']],
    ['https://data.university.example/articles/dataset/2024/1234/1', ['v1.csv']],
    ['https://figshare.com/articles/Title/1234/1', ['v1.csv']],
    ['10.6084/m9.figshare.1234.v1', ['v1.csv']],
    ['https://figshare.com/collections/Title/77', ['1234/raw/a.csv', '1234/b.csv', '1234/site.url', '1235/c.csv']],
  ])('understands %s', async ([source, paths], context) => {
    expect((await list(source, await start(context))).paths).toEqual(paths);
  });

  test('takes either MD5, and passes over links', async (context) => {
    const { files } = await list('10.6084/m9.figshare.1234', await start(context));
    const md5 = (path) => ({ checksum: `md5:${digest('md5', articles[1234][1][path])}` });
    expect(files).toMatchObject([md5('raw/a.csv'), md5('b.csv'), { skipReason: expect.stringContaining('link') }]);
  });

  test('keeps its version across pages', async (context) => {
    const growing = { 1234: [dataset(1003)] };
    const options = await start(context, growing);
    const first = await list('10.6084/m9.figshare.1234', { ...options, pages: 1 });
    growing[1234].push(dataset('new.csv'));
    const rest = await list('10.6084/m9.figshare.1234', { ...options, cursor: first.cursor });
    expect([...first.paths, ...rest.paths]).toEqual(Object.keys(growing[1234][0]));
  });

  test("goes around the site's bot filter for one file", async () => {
    const { files } = await list('https://figshare.com/ndownloader/files/5?private_link=abc', {
      env: { FIGSHARE_TOKEN: TOKEN },
    });
    const url = 'https://api.figshare.com/v2/file/download/5?private_link=abc';
    expect(files).toEqual([{ url, headers: { authorization: `token ${TOKEN}` } }]);
  });

  test('reports a challenge, and downloads that are turned off', async (context) => {
    const options = await start(context, articles, { isDisabled: true });
    const { files } = await list('10.6084/m9.figshare.1235', options);
    expect(files).toMatchObject([{ failure: { code: 'refused' } }]);
    options.routes['api.figshare.com'].state.intercept = (x) => !x.status(202, { 'x-amzn-waf-action': 'challenge' });
    await expectRefusal(list('10.6084/m9.figshare.1235', options), /bot filter/, 'refused');
  });
});

describe('Dataverse', () => {
  const versions = {
    '1.0': dataset('old.csv'),
    2.1: dataset('raw/survey.xlsx', 'embargoed.csv', 'restricted.csv'),
    ':draft': dataset('draft.csv'),
  };
  const page = (host, rest = '') => `${host.url}/dataset.xhtml?persistentId=doi:10.5072/FK2/ABC${rest}`;

  test('gives the upload behind an ingested table, and fails what is closed', async () => {
    const host = await running(startDataverse(versions));
    const checksum = `md5:${digest('md5', versions[2.1]['raw/survey.xlsx'])}`;
    expect((await list(page(host))).files).toMatchObject([
      { url: `${host.url}/api/access/datafile/10000?format=original`, path: 'raw/survey.xlsx', size: 20, checksum },
      {
        checksum: expect.stringMatching(/^sha1:/),
        failure: { code: 'refused', message: expect.stringContaining('until 2999-01-01') },
      },
      { failure: { code: 'unauthorized' } },
    ]);
  });

  test('with a token, tries every file and still reads the published version', async () => {
    const host = await running(startDataverse(versions));
    const { files } = await list(page(host), { env: { DATAVERSE_TOKEN: TOKEN, DATAVERSE_ENDPOINT: host.url } });
    expect(files.map(({ path, failure, headers }) => [path, failure, headers])).toEqual(
      Object.keys(versions[2.1]).map((path) => [path, undefined, { 'x-dataverse-key': TOKEN }]),
    );
  });

  test('tries every file with a token that only the session knows', async () => {
    const host = await running(startDataverse(versions));
    const { files } = await list(page(host), { credentials: async () => ({ 'X-Dataverse-key': TOKEN }) });
    expect(files.map(({ failure }) => failure)).toEqual([undefined, undefined, undefined]);
  });

  test("keeps one installation's token from another", async () => {
    const host = await running(startDataverse(versions));
    const { files } = await list(page(host), {
      env: { DATAVERSE_TOKEN: TOKEN, DATAVERSE_ENDPOINT: 'https://other.example' },
    });
    expect(JSON.stringify([files, host.log])).not.toContain(TOKEN);
  });

  test('reads the version or the file that is named, and warns of a guestbook', async () => {
    const host = await running(startDataverse(versions, { guestbookId: 3 }));
    expect(await list(page(host, '&version=1.0'))).toMatchObject({
      paths: ['old.csv'],
      warnings: [expect.stringContaining('guestbook')],
    });
    expect((await list(page(host, '&version=DRAFT'))).paths).toEqual(['draft.csv']);
    expect((await list(`${host.url}/file.xhtml?fileId=10000`)).paths).toEqual(['raw/survey.xlsx']);
    expect((await list('10.5072/FK2/ABC', { format: 'dataverse', baseUrl: host.url })).files).toHaveLength(3);
  });

  test.each(['ignored', 'absent'])('lists each file once where paging is %s', async (paging) => {
    const files = dataset(1000);
    const host = await running(startDataverse({ '1.0': files }, { paging }));
    expect((await list(page(host))).paths).toEqual(Object.keys(files));
  });

  test('keeps its version, and where its DOI led, across pages', async () => {
    const growing = { '1.0': dataset(5) };
    const host = await running(startDataverse(growing, { pageSize: 2 }));
    const resolver = await running(
      startDoiResolver({ '10.5072/FK2/ABC': page(host).replace('dataset.xhtml', 'citation') }),
    );
    const routes = { 'doi.org': resolver };
    const first = await list('doi:10.5072/FK2/ABC', { routes, pages: 1 });
    growing['2.0'] = dataset('new.csv');
    const rest = await list('doi:10.5072/FK2/ABC', { routes, cursor: first.cursor });
    expect([...first.paths, ...rest.paths]).toEqual(Object.keys(growing['1.0']));
    expect(asked(resolver)).toEqual(['/api/handles/10.5072/FK2/ABC']);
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

describe('DOIs', () => {
  test('lead through redirects to a host, and nowhere else', async () => {
    const host = await running(startDataverse({ '1.0': dataset('a.csv') }));
    const site = await running(
      startOrigin((x) =>
        x.path === '/moved'
          ? x.status(302, { location: `${host.url}/citation?persistentId=doi:10.5072/FK2/ABC` })
          : x.status(200, {}, '<html><title>A paper</title><a href="about">About</a>'),
      ),
    );
    const targets = {
      '10.1000/data': `${site.url}/moved`,
      '10.1000/paper': `${site.url}/paper/`,
      '10.1000/path': 'list.txt',
    };
    const options = {
      env: { DOI_ENDPOINT: (await running(startDoiResolver(targets))).url },
      local: { 'list.txt': site.url },
    };
    expect((await list('https://dx.doi.org/10.1000%2Fdata', options)).paths).toEqual(['a.csv']);
    expect((await list('10.1000/paper', { ...options, format: 'index' })).paths).toEqual(['about']);
    await expectRefusal(list('10.1000/paper', options), /not a directory index or a dataset of a known host/);
    await expectRefusal(list('10.1000/path', options), /leads to no web address/, 'not_found');
    await expectRefusal(list('10.1000/none', options), /leads to no web address/, 'not_found');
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
