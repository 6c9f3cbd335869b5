import { describe, expect, test } from 'vitest';
import { digest } from '../support/bytes.js';
import { expectRefusal, filesOf, read } from '../support/listing.js';

const H = 'https://files.example';
const [MD5, SHA1, SHA256] = ['md5', 'sha1', 'sha256'].map((name) => digest(name, 'a'));
const baseUrl = `${H}/pub`;

describe('URL lists and aria2 input files', () => {
  test('take a file a line, with tabs between mirrors', async () => {
    const text = `# nightly\n${H}/a.csv\n\n  "${H}/b c.csv"  \n${H}/d?x=1,2 # why\nftp://old.example/e\t${H}/e\thttp://m.example/e`;
    const { files, warnings } = await read(text);
    expect(files).toEqual([
      { url: `${H}/a.csv` },
      { url: `${H}/b c.csv` },
      { url: `${H}/d?x=1,2` },
      { url: `${H}/e`, mirrors: ['http://m.example/e'] },
    ]);
    expect(warnings).toEqual(['list.txt: Mirrors that are not http(s) are left out.']);
  });

  test.each(['list', 'LIST'])('refuse extra columns under --format %s, which names no one format', async (format) => {
    await expectRefusal(read(`${H}/a.csv,1024\n`, { format }), /--format urls/);
  });

  test('apply options to the URL above, across blank lines and comments', async () => {
    const text = `${H}/1\n  dir=/iso\n\n# note\n\tout=a=b.iso\n checksum=sha-1=${SHA1}\n header=X-Key: k: 1\n header=X-Key: 2\n split=4\n${H}/x%20y.gz\n dir=d\n http-user=u\n http-passwd=p\n`;
    const { files, warnings } = await read(text);
    expect(files).toEqual([
      { url: `${H}/1`, path: '/iso/a=b.iso', checksum: `sha1:${SHA1}`, headers: { 'x-key': 'k: 1, 2' } },
      { url: `${H}/x%20y.gz`, path: 'd/x y.gz', headers: { authorization: 'Basic dTpw' } },
    ]);
    expect(warnings).toEqual(['list.txt: The aria2 option "split" has no effect here.']);
  });

  test('take bare names under a base URL, with its query', async () => {
    const files = await filesOf('a#1.csv\nsub/100%.csv\n', { baseUrl: `${baseUrl}?sig=s` });
    expect(files).toEqual([
      { url: `${baseUrl}/a%231.csv?sig=s`, path: 'a#1.csv' },
      { url: `${baseUrl}/sub/100%25.csv?sig=s`, path: 'sub/100%.csv' },
    ]);
  });

  test.each([[['a.csv', 'out', 'b.csv']], [['sub/a', 'Link', 'b.csv']], [['./key', './a.csv']]])(
    'do not take a name for the header of a table: %j',
    async (names) => {
      const { paths } = await read(names.join('\n'), { baseUrl });
      expect(paths).toEqual(names.map((name) => name.replace('./', '')));
    },
  );

  test.each(['header=Authorization: Bearer hunter2', 'http-passwd=hunter2'])(
    'keep the value out of the message when %s is not indented',
    async (option) => {
      await expectRefusal(read(`${H}/a\n${option}`), /^(?!.*hunter2).*line 2: The option "[\w-]+" must be indented/);
    },
  );

  test('do not take prose for names', async () => {
    for (const text of ['Version: 0.97', 'Not found\nTry again'])
      await expectRefusal(read(text, { baseUrl }), /any known kind of list/);
  });

  test('take a URL that looks like a row once the format is named', async () => {
    expect(await filesOf(`${H}/rcs/main.c,v`, { format: 'urls' })).toEqual([{ url: `${H}/rcs/main.c,v` }]);
  });

  test.each([
    [`${H}/a\nwww.example.org/b`, /line 2: "www.example.org\/b" is not a URL/],
    [`${H}/a\nrsync://old.example/b`, /line 2: .* is not an http/],
    [`${H}/a\nhttps://bad host/b`, /line 2: .* no valid host/],
    [`${H}/a.csv,a.csv,12`, /line 1: There seems to be more than a URL/],
    [`${H}/a ${H}/b`, /line 1: There seems to be more than a URL/],
    [`${H}/a\t12`, /line 1: There seems to be more than a URL/],
    [`${H}/a\n out=a\n out=b`, /line 3: out is given twice/],
    [`${H}/a\n checksum=md5=12`, /line 2: .* not a valid md5/],
    [`${H}/a\n header=Range: bytes=0-1`, /line 1: .* sets the range header itself/],
    [`${H}/a\n header=X: a\x07b`, /line 1: .* control character/],
    ['Dear colleague,\nhere they are', /line 1: .* does not begin any known kind of list/],
  ])('refuse %j', (text, message) => expectRefusal(read(text), message));

  test('keep logins and queries out of messages', async () => {
    for (const bad of [
      'see https://u:hush@h.example/a?sig=hush',
      'https://u:hush@bad host/?hush',
      'rsync://u:hush@h/a',
    ]) {
      const error = await read(`${H}/a\n${bad}`).catch((thrown) => thrown);
      expect(error.message).toMatch(/line 2/);
      expect(error.message).not.toContain('hush');
    }
  });
});

describe('tables', () => {
  const expected = [
    { url: `${H}/1`, path: 'a, "b".csv', size: 1_234_567, checksum: `md5:${MD5}` },
    { url: `${H}/2`, path: 'été.csv' },
  ];

  test.each(
    Object.entries({
      clean: `url,path,size,checksum\n${H}/1,"a, ""b"".csv",1234567,md5:${MD5}\n${H}/2,été.csv,,\n`,
      semicolons: `sep=;\r\nMD5;Size (bytes);File Name;Download URL\r\n${MD5.toUpperCase()};1.234.567;a, "b".csv;${H}/1\r\n;;;\r\nN/A;-;été.csv;${H}/2`,
      titled: `Links,,,\n"Exported from ${H}, today"\n\n URL , Path , Bytes , Hash \n ${H}/1 , "a, ""b"".csv" ,"1,234,567", ${MD5}\n#${H}/old,,,\n${H}/2,été.csv\n`,
      tabs: `\t#url\tpath\tsize\thash\talgorithm\n0\t${H}/1\t"a, ""b"".csv"\t1234567.0\t${digest('md5', 'a', 'base64')}\tMD5\n1\t${H}/2\tété.csv\t\t\t\n`,
      commented: `# url|path|size|md5sum\n${H}/1|a, "b".csv|1\u202f234\u202f567 B|${MD5}\n${H}/2|été.csv||`,
      joined: `url,path,size,md5\n${H}/1,"a, ""b"".csv",1234567,${MD5}\n\uFEFFurl,path,size,md5\n${H}/2,été.csv,,\n`,
    }),
  )('give the same files: %s', async (_, text) => {
    expect(await filesOf(text)).toEqual(expected);
  });

  test('name the columns that they do not use', async () => {
    const { files, warnings } = await read(`name,path,url,cheksum,sha1,sha256\nA,a,${H}/1,x,${SHA1},${SHA256}`);
    expect(files).toEqual([{ url: `${H}/1`, path: 'a', checksum: `sha256:${SHA256}` }]);
    expect(warnings).toEqual(['list.txt: These fields are not used: "name", "cheksum".']);
  });

  test('say nothing of the fields with which ls explains a path', async () => {
    const line = { path: '1/a', url: `${H}/a_1`, sourcePath: 'a_1', holes: { n: '1' } };
    expect(await read(JSON.stringify(line))).toMatchObject({ files: [{ path: '1/a' }], warnings: [] });
  });

  test('take a size with an exponent only if no digit is lost', async () => {
    expect(await filesOf(`url,size\n${H}/1,1.234567E+06\n${H}/2,1.200000e+01`)).toMatchObject([
      { size: 1_234_567 },
      { size: 12 },
    ]);
  });

  test('take relative URLs under a base URL, but not a row of totals', async () => {
    expect(await filesOf('url,size\n../a%20b.csv,1', { baseUrl })).toEqual([{ url: `${H}/a%20b.csv`, size: 1 }]);
    await expectRefusal(read('url,size\na.csv,1\nTotal,1', { baseUrl }), /line 3: "Total" is not a URL/);
  });

  test('may have paths alone, under a base URL', async () => {
    expect(await filesOf('path,size\na b,1', { baseUrl })).toEqual([{ url: `${baseUrl}/a%20b`, path: 'a b', size: 1 }]);
  });

  test.each([
    [`url,size\n${H}/1,1,234`, /line 2: This row has 3 cells and the header has 2/],
    [`url,size\n${H}/1,large`, /line 2: The size "large" is not an exact number/],
    [`url,size\n${H}/1,-1`, /line 2: The size/],
    [`url,note\n${H}/1,"two\nlines"\n,orphan`, /line 4: This entry has no URL/],
    [`url,size\n${H}/1,1\nTotal,1`, /line 3: "Total" is not a URL/],
    [`url,path\n${H}/1,a\n${H}/2,"b\n${H}/3,c\n`, /line 3: A quote in this row is not closed/],
    [`url,path\n${H}/2,"b\n${H}/3,c"\n`, /line 2: A quote in this row is not closed/],
    [`url,sha256\n${H}/1,${MD5}`, /line 2: .* not a valid sha256/],
    [`url,checksum\n${H}/1,sha265:${SHA256}`, /line 2: "sha265" is not a known checksum/],
    [`URL,url\n${H}/1,${H}/2`, /line 1: "URL" and "url" mean the same/],
    ['path,size\na,1', /line 2: .* --base-url/],
  ])('refuse %j', (text, message) => expectRefusal(read(text), message));
});

describe('JSON', () => {
  const entries = [
    {
      url: `${H}/1`,
      path: 'a"]}\\.csv',
      size: 12,
      checksum: `md5:${MD5}`,
      headers: { 'X-Key': 'k' },
      mirrors: [`${H}/m`],
    },
    { url: `${H}/2` },
  ];

  test.each([
    ['an array', JSON.stringify(entries)],
    ['indented', JSON.stringify(entries, null, 2).replaceAll('\n', '\r\n')],
    ['wrapped', JSON.stringify({ about: { files: [1] }, tags: ['x'], files: entries, to: '.' }, null, 1)],
    ['lines', `${entries.map((entry) => JSON.stringify(entry)).join('\n\n')}\n`],
    ['mixed with strings', JSON.stringify([entries[0], `${H}/2`])],
    ['with nulls', `${JSON.stringify(entries[0])}\n{"path":null,"URL":"${H}/2","size":null,"checksum":null}`],
  ])('is read as %s', async (_, text) => {
    expect(await filesOf(text)).toEqual(entries);
  });

  test.each([
    [`[\n"${H}/1",\n{"url": "${H}/2" "size": 1}\n]`, /line 3: .* not valid JSON/],
    [`[\n"${H}/1",\n]`, /line 3: .* a comma too many/],
    [`[\n"${H}/1"\n"${H}/2"]`, /line 2: .* not valid JSON/],
    [`[\n"${H}/1",\n{"url":`, /line 3: The JSON is cut short/],
    [`{"files":["${H}/1"]`, /line 1: The JSON is cut short/],
    [`{"url":"${H}/1"}\nnonsense`, /line 2: This is not valid JSON/],
    [`{"url":"${H}/1"}\n{"url":"${H}/2}\n{}`, /line 2: A JSON string is not closed/],
    ['{"records":[]}', /line 1: This object has no "url"/],
    [`[{"url":{"a":"${H}/1"}}]`, /line 1: The url must be a string/],
    [`[{"url":"${H}/1","headers":{"a":"b\\r\\nc: d"}}]`, /line 1: .* line break/],
    [`[{"url":"${H}/1","path":"\\ud800"}]`, /line 1: .* is not valid text/],
    ['[{"path":"\\ud800"}]', /line 1: .* is not valid text/],
  ])('refuses %j', (text, message) => expectRefusal(read(text), message));
});

describe('TsvHttpData', () => {
  test('has one to three columns, and names files as Google does', async () => {
    const text = `TsvHttpData-1.0\n${H}:8443/a%20b\t1\t${digest('md5', 'a', 'base64')}\n${H}/b\t2\n${H}/c\n`;
    expect(await filesOf(text)).toEqual([
      { url: `${H}:8443/a%20b`, path: 'files.example/a b', size: 1, checksum: `md5:${MD5}` },
      { url: `${H}/b`, path: 'files.example/b', size: 2 },
      { url: `${H}/c`, path: 'files.example/c' },
    ]);
  });

  test.each([
    ['TsvHttpData-2.0\n', /line 1: Only TsvHttpData-1.0/],
    [`TsvHttpData-1.0\n${H}/a 12 abc`, /line 2: A line is URL, size and MD5/],
    [`TsvHttpData-1.0\n${H}/a\t12\tabc`, /line 2: .* not a valid md5/],
  ])('refuses %j', (text, message) => expectRefusal(read(text), message));
});
