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

  test.each([
    ['as it is', (key) => key],
    ['half escaped', (key) => key.replaceAll(' ', '%20')],
  ])('escapes a name that a link holds %s', async (_, inLinks) => {
    const named = { 101: dataset('draft #3?.csv', '100%25.csv', 'a$&b.csv') };
    const host = await running(startZenodo(named, { inLinks }));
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

  test.each(['a%231.csv', 'a#1.csv'])('finds the file in a link to %s', async (name) => {
    const routes = { 'zenodo.org': await running(startZenodo({ 101: dataset('a', 'a#1.csv') })) };
    expect((await list(`https://zenodo.org/records/101/files/${name}`, { routes })).paths).toEqual(['a#1.csv']);
  });

  test("keeps a share link's token for its files, and out of the cursor", async () => {
    const host = await running(startZenodo(records, { isRestricted: true }));
    for (const source of [
      `https://zenodo.org/records/101?preview=1&token=${TOKEN}`,
      `${host.url}/records/101?token=${TOKEN}`,
    ]) {
      const { files } = await list(source, { routes: { 'zenodo.org': host } });
      expect(files.map(({ url }) => url.replace(/.*\/files/, ''))).toEqual([`/old.csv/content?token=${TOKEN}`]);
    }
    const { cursor } = await list(`https://zenodo.org/records/101?token=${TOKEN}`, { routes: { 'zenodo.org': host } });
    expect(cursor).not.toContain(TOKEN);
  });

  test('reads the draft that a preview link shows', async () => {
    const intercept = (x) =>
      x.path.includes('/draft') && !x.json(x.path.endsWith('/files') ? { entries: [{ key: 'new.csv' }] } : { id: 101 });
    const routes = { 'zenodo.org': await running(startZenodo(records, { intercept })) };
    expect((await list('https://zenodo.org/records/101?preview=1&token=t', { routes })).files).toEqual([
      { url: 'https://zenodo.org/api/records/101/draft/files/new.csv/content?token=t', path: 'new.csv' },
    ]);
  });

  test("makes up a short list from the record's, and fails one that stays short of the count", async () => {
    const intercept = (x) => x.path.endsWith('/files') && !x.json({ entries: [{ key: 'a b.csv' }] });
    const host = await running(startZenodo(records, { invenio: true, intercept }));
    expect((await list(`${host.url}/records/102`)).paths).toEqual(Object.keys(records[102]));
    host.state.count = 3;
    await expectRefusal(list(`${host.url}/records/102`), /has 3 files, but its server lists only 2/, 'bad_response');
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

  test.for([
    ['Content-Disposition', { 'content-disposition': 'attachment; filename="a b.csv"' }, '/blob', 'a b.csv'],
    ['where it leads', {}, '/5/a_b.csv', 'a_b.csv'],
  ])('names a linked file by %s', async ([, headers, location, path], context) => {
    const intercept = (x) =>
      x.path === location ? x.send(Buffer.from('DATA'), { headers }) : !x.status(302, { location });
    const { files } = await list('https://ndownloader.figshare.com/files/5', await start(context, {}, { intercept }));
    expect(files).toEqual([{ url: 'https://api.figshare.com/v2/file/download/5', path, size: 4 }]);
  });

  test("reads another site with Figshare's kind of path as what it is", async (context) => {
    const pages = {
      '/articles/news/x/1234': '<html><title>News</title>',
      '/articles/data/x/1235/': '<title>Index of /</title><a href="a.csv">a.csv</a>',
    };
    const site = await running(startOrigin(pages), context);
    const options = await start(context);
    await expectRefusal(list(`${site.url}/articles/news/x/1234`, options), /not a directory index or a dataset/);
    expect((await list(`${site.url}/articles/data/x/1235/`, options)).paths).toEqual(['a.csv']);
  });

  test("goes on past a collection's withdrawn article, and fails those that it counts but does not list", async (context) => {
    const options = await start(context, { 1233: [], 1235: articles[1235] }, { articleCount: 3 });
    const { files } = await list('https://figshare.com/collections/Title/77', options);
    expect(files.map(({ path, failure }) => [path, failure?.code])).toEqual([
      ['1233/', 'not_found'],
      ['1235/c.csv', undefined],
      ['unlisted-articles/', 'bad_response'],
    ]);
  });

  test.for([
    ['fewer files than the article shows', [1], /has 3 files, but its server lists only 1/],
    ['a file twice', [1, 2, 3, 3], /has 4 files, but its server lists only 3/],
  ])('fails a listing with %s', async ([, ids, message], context) => {
    const intercept = (x) => x.path.endsWith('/files') && !x.json(ids.map((id) => ({ id, name: `${id}.csv` })));
    await expectRefusal(
      list('10.6084/m9.figshare.1234', await start(context, articles, { intercept })),
      message,
      'bad_response',
    );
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

  test('lists every file where pages have no fixed order, and fails where it must use them', async () => {
    const files = dataset(1100);
    const host = await running(startDataverse({ '1.0': files }, { isUnstable: true }));
    expect((await list(page(host))).paths).toEqual(Object.keys(files));
    host.state.pageSize = 1000;
    await expectRefusal(list(page(host)), /has 1,100 files, but its server lists only 1,000/, 'bad_response');
  });

  test('goes on from the cursor of an earlier release', async () => {
    const host = await running(startDataverse({ '1.0': dataset(3) }));
    const at = { version: '/api/datasets/9/versions/1.0', offset: 2, firstId: 0 };
    const cursor = JSON.stringify({ format: 'dataverse', count: 2, at });
    expect((await list(page(host), { cursor })).paths).toEqual(Object.keys(dataset(3)));
  });

  test("takes the newer interface's addresses, and no version that is none", async () => {
    const host = await running(startDataverse(versions));
    const modern = page(host, '&version=1.0').replace('dataset.xhtml', 'modern/datasets');
    expect((await list(modern)).paths).toEqual(['old.csv']);
    expect((await list(`${host.url}/modern/files?id=10000`)).paths).toEqual(['raw/survey.xlsx']);
    await expectRefusal(list(page(host, '&version=v1')), /"v1" is not a version/, 'invalid_request');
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
