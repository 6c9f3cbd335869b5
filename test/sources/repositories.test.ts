import { describe, expect, test } from 'vitest';
import { digest } from '../support/bytes.js';
import { expectRefusal, list } from '../support/listing.js';
import { startOrigin } from '../support/origin.js';
import { asked, dataset, running } from '../support/providers/dataset.js';
import { startDataverse } from '../support/providers/dataverse.js';
import { startDoiResolver } from '../support/providers/doi.js';
import { startFigshare } from '../support/providers/figshare.js';
import { TOKEN } from '../support/providers/host.js';
import { startZenodo } from '../support/providers/zenodo.js';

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

  test('escapes a name that a link holds as it is', async () => {
    const named = { 101: dataset('draft #3?.csv', '100%25.csv', 'a$&b.csv') };
    const host = await running(startZenodo(named, { hasRawLinks: true }));
    const { files } = await list(`${host.url}/records/101`);
    expect(files.map(({ url }) => url)).toEqual(
      ['draft%20%233%3F.csv', '100%2525.csv', 'a%24%26b.csv'].map(
        (name) => `${host.url}/api/records/101/files/${name}/content`,
      ),
    );
  });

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

  test('fails a listing that ends short of its own count', async () => {
    const intercept = (x) => x.query.get('offset') === '2' && !x.json({ totalCount: 5, data: [] });
    const host = await running(startDataverse({ '1.0': dataset(5) }, { pageSize: 2, intercept }));
    await expectRefusal(list(page(host)), /has 5 files, but its server lists only 2/, 'bad_response');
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
