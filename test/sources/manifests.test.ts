import { describe, expect, test } from 'vitest';
import { digest } from '../support/bytes.js';
import { expectRefusal, filesOf, read } from '../support/listing.js';

const H = 'https://files.example';
const [MD5, SHA1, SHA256, SHA512] = ['md5', 'sha1', 'sha256', 'sha512'].map((name) => digest(name, 'a'));
const baseUrl = `${H}/pub`;

describe('checksum files', () => {
  const sums = async (text, name) =>
    (await filesOf(text, { baseUrl, name })).map(({ path, checksum, size }) => [path, checksum, size].filter(Boolean));

  test('are read in every dialect', async () => {
    const text = [
      `${SHA256}  ./a b`,
      `${SHA256.toUpperCase()} *star`,
      `${MD5} reversed`,
      `\\${SHA1}  new\\nline\\\\n`,
      `${SHA1}  plain\\n`,
      '# x) = y: 12 bytes',
      `SHA512 (x) = y) = ${SHA512}`,
      '# rounded: 448968K',
      `SHA2-256(rounded)= ${digest('sha256', 'a', 'base64')}`,
    ];
    expect(await sums(text.join('\n'))).toEqual([
      ['a b', `sha256:${SHA256}`],
      ['star', `sha256:${SHA256}`],
      ['reversed', `md5:${MD5}`],
      ['new\nline\\n', `sha1:${SHA1}`],
      ['plain/n', `sha1:${SHA1}`],
      ['x) = y', `sha512:${SHA512}`, 12],
      ['rounded', `sha256:${SHA256}`],
    ]);
  });

  test('give each file its strongest checksum', async () => {
    const text = `MD5 (a) = ${MD5}\nMD5 (b) = ${MD5}\nSHA256 (a) = ${SHA256}\nSHA384 (b) = ${digest('sha384', 'a')}`;
    expect(await sums(text)).toEqual([
      ['a', `sha256:${SHA256}`],
      ['b', `md5:${MD5}`],
    ]);
  });

  test('take a hint from their own name', async () => {
    const { files, warnings } = await read(`${SHA512}  a`, { name: 'B2SUMS', baseUrl });
    expect(files).toEqual([{ url: `${baseUrl}/a`, path: 'a' }]);
    expect(warnings).toEqual([expect.stringContaining('does not compute "blake2"')]);
    expect(await sums(`${SHA256}\n`, 'a.iso.sha256')).toEqual([['a.iso', `sha256:${SHA256}`]]);
    await expectRefusal(sums(`${SHA256.slice(0, 40)}  a`, 'SHA256SUMS'), /line 1: .* not a valid sha256/);
  });

  test('count only what is signed', async () => {
    const text = `${MD5}  before\n-----BEGIN PGP SIGNED MESSAGE-----\nHash: SHA256\n\n- ${MD5}  a\n-----BEGIN PGP SIGNATURE-----\n\niQIz\n-----END PGP SIGNATURE-----\n${MD5}  after\n`;
    const { paths, warnings } = await read(text, { baseUrl });
    expect(paths).toEqual(['a']);
    expect(warnings).toEqual(['list.txt: Checksums outside the signed message are left out.']);
  });

  test.each([
    [`${MD5}  a\n${MD5.slice(1)}  b`, /line 2: No known checksum has 31 digits/],
    [`${MD5}  a\nsome words`, /line 2: "some words" is neither/],
    [`${MD5}  a\n${digest('md5', 'b')}  a`, /line 2: "a" has a different checksum on line 1/],
    [`${MD5}\n`, /line 1: This checksum has no file name/],
    [`${MD5} ${SHA256}\n`, /line 1: Either column could be the name/],
    ['-----BEGIN PGP SIGNATURE-----\n\niQIz\n', /line 1: This is a detached signature/],
    [`-----BEGIN PGP SIGNED MESSAGE-----\n\n${MD5}  a\n`, /line 3: .* cut short/],
  ])('refuse %j', (text, message) => expectRefusal(read(text, { baseUrl }), message));
});

describe('Metalink', () => {
  const v4 = (inside, name = 'd/a.iso') =>
    `<?xml version="1.0"?>\n<!-- <html> -->\n<metalink xmlns="urn:ietf:params:xml:ns:metalink"><publisher><url>${H}/home</url></publisher>\n<file name="${name}">${inside}</file></metalink>`;
  const url = `<url>${H}/a</url>`;
  const other = digest('sha1', 'b');

  test('4 gives mirrors by priority, the strongest hash and its pieces', async () => {
    const text = v4(`<size>5</size><hash type="md5">${MD5}</hash><hash type="sha-256">${SHA256}</hash>
      <pieces length="4" type="md5"><hash>${MD5}</hash><hash>${MD5}</hash></pieces>
      <pieces length="3" type="sha-1"><hash>${SHA1}</hash><hash>${other}</hash></pieces>
      <publisher><url>${H}/press</url></publisher><metaurl mediatype="torrent">${H}/a.torrent</metaurl>
      <url>${H}/last</url><url priority="1">ftp://old.example/a</url><url priority="10"><![CDATA[${H}/b]]></url>
      <url priority="2"> ${H}/a?x=1&amp;y=2 </url>`);
    expect(await filesOf(text)).toEqual([
      {
        url: `${H}/a?x=1&y=2`,
        mirrors: [`${H}/b`, `${H}/last`],
        path: 'd/a.iso',
        size: 5,
        checksum: `sha256:${SHA256}`,
        pieces: { size: 3, algorithm: 'sha1', hashes: [SHA1, other] },
      },
    ]);
  });

  test('3 gives mirrors by preference, and leaves out torrents and other versions', async () => {
    const text = `\n<metalink version="3.0" xmlns="http://www.metalinker.org/" xmlns:mm0="urn:mm0"><files><file name="a">
      <mm0:alternates><mm0:alternate><size>9</size><verification><hash type="sha512">${SHA512}</hash></verification></mm0:alternate></mm0:alternates>
      <size>5</size><verification><hash type="sha256">${SHA256}</hash><hash type="ed2k">x</hash>
      <pieces type="sha1" length="3"><hash piece="1">${other}</hash><hash piece="0">${SHA1}</hash></pieces></verification>
      <resources><url type="bittorrent" preference="200">${H}/a.torrent</url><url type="http" preference="10">${H}/b</url>
      <url type="https" preference="90">${H}/a</url></resources></file></files></metalink>`;
    const pieces = { size: 3, algorithm: 'sha1', hashes: [SHA1, other] };
    expect(await filesOf(text)).toEqual([
      { url: `${H}/a`, mirrors: [`${H}/b`], path: 'a', size: 5, checksum: `sha256:${SHA256}`, pieces },
    ]);
  });

  test.each([
    ['a name that climbs', v4(url, '../a'), /line 4: A file needs a relative name/],
    ['only a torrent', v4('<metaurl>x</metaurl>'), /line 4: "d\/a.iso" has no URL/],
    [
      'too few pieces',
      v4(`${url}<size>9</size>\n<pieces length="3" type="md5"><hash>${MD5}</hash></pieces>`),
      /line 5: 1 piece/,
    ],
    ['a cut', v4(url).slice(0, -5), /line 4: This is not well-formed XML/],
    ['an unknown entity', v4('<url>&x;</url>'), /line 4: .* undefined entity/],
    [
      'a declared entity',
      `<!DOCTYPE metalink [<!ENTITY x "y">]>\n<metalink>&x;</metalink>`,
      /line 1: XML entities are not expanded/,
    ],
  ])('refuses %s', (_, text, message) => expectRefusal(read(text), message));
});

describe('BagIt', () => {
  const fetchText = `${H}/1 12 data/a b.txt\r${H}/2\t-\tdata/100%25%0A%20.txt\r`;
  const bag = (local) => read(fetchText, { name: 'bag/fetch.txt', local });

  test('takes checksums from the strongest manifest beside fetch.txt', async () => {
    const { files, warnings } = await bag({
      'bag/manifest-md5.txt': `${MD5} data/a b.txt\n`,
      'bag/manifest-sha256.txt': `${SHA256}   data/a b.txt\n${SHA256} data/present\n${SHA256}\tdata/100%25%0A%20.txt\n`,
    });
    expect(files).toEqual([
      { url: `${H}/1`, path: 'data/a b.txt', size: 12, checksum: `sha256:${SHA256}` },
      { url: `${H}/2`, path: 'data/100%\n%20.txt', checksum: `sha256:${SHA256}` },
    ]);
    expect(warnings).toEqual([expect.stringContaining('1 more file(s) of bag/manifest-sha256.txt')]);
  });

  test('matches thousands of files, in whatever order the manifest has them', async () => {
    const paths = Array.from({ length: 9000 }, (_, index) => `data/${index}`);
    const local = {
      'manifest-md5.txt': paths
        .map((path) => `${digest('md5', path)} ${path}\n`)
        .sort()
        .join(''),
    };
    const { files } = await read(paths.map((path) => `${H}/${path} - ${path}\n`).join(''), {
      name: 'fetch.txt',
      local,
    });
    expect(files.map(({ checksum }) => checksum).join()).toBe(paths.map((path) => `md5:${digest('md5', path)}`).join());
  });

  test('says when there is no manifest', async () => {
    expect(await bag({})).toMatchObject({ files: { length: 2 }, warnings: [expect.stringContaining('no manifest')] });
  });

  test('reads the encoding that the bag declares', async () => {
    const local = { 'bagit.txt': 'BagIt-Version: 1.0\nTag-File-Character-Encoding: ISO-8859-1' };
    expect((await read(Buffer.from(`${H}/1 - data/é`, 'latin1'), { name: 'fetch.txt', local })).paths).toEqual([
      'data/é',
    ]);
  });

  test('refuses a file that the manifest lacks, and one outside data/', async () => {
    await expectRefusal(
      bag({ 'bag/manifest-md5.txt': `${MD5} data/a b.txt` }),
      /line 2: .* is not in bag\/manifest-md5/,
    );
    await expectRefusal(read(`${H}/1 - data/a\n${H}/2 - data/../b`), /line 2: .* outside the bag/);
  });
});

describe('pooch registries', () => {
  test('are split as a shell would', async () => {
    const text = ` # note\n"a b" ${SHA256.toUpperCase()}\nc\\ d/'e"' md5:${MD5} ${H}/own\nf xxh128:${MD5}\n`;
    const { files, warnings } = await read(text, { baseUrl });
    expect(files).toEqual([
      { url: `${baseUrl}/a%20b`, path: 'a b', checksum: `sha256:${SHA256}` },
      { url: `${H}/own`, path: 'c d/e"', checksum: `md5:${MD5}` },
      { url: `${baseUrl}/f`, path: 'f' },
    ]);
    expect(warnings).toEqual([expect.stringContaining('does not compute "xxh128"')]);
  });

  test.each([
    [`a ${SHA256}\n"b ${SHA256}`, /line 2: A quote is not closed/],
    [`a ${SHA256}\nb c d ${SHA256}`, /line 2: A pooch line is/],
    [`a ${MD5}`, /line 1: .* not a valid sha256/],
  ])('refuse %j', (text, message) => expectRefusal(read(text, { baseUrl }), message));
});
