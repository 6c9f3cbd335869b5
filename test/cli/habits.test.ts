import { chmodSync, readFileSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { describe, expect, it } from 'vitest';
import { draftPath } from '../../lib/local/folder/draft.js';
import { served, TOKEN } from '../api/served.js';
import { digest } from '../support/bytes.js';
import { newShell } from '../support/cli-in-process.js';
import { startFtp } from '../support/file-servers/ftp.js';
import { servedFolder } from '../support/file-servers/served-folder.js';
import { startSftp } from '../support/file-servers/sftp.js';
import { hauled, testOrigin } from '../support/hauling.js';
import { dataIn, filesIn } from '../support/scratch.js';

const DATA = Buffer.from('DATA');
const SHA256 = digest('sha256', DATA);
const text = (path) => readFileSync(path, 'utf8');
const basic = (login) => `Basic ${Buffer.from(login).toString('base64')}`;

async function setUp(serve = { '/pub/a.txt': DATA }) {
  const origin = await testOrigin(serve);
  return { ...newShell({ RANGEHAUL_TOKEN: TOKEN }), origin, url: `${origin.url}/pub/a.txt` };
}

describe('the destination', () => {
  it.for([
    ['URL', 'a.txt'],
    ['URL d/', 'd/a.txt'],
    ['-q -o b.txt URL', 'b.txt'],
    ['-o get URL', 'get'],
    ['--connections 2 get URL --output=d/b.txt', 'd/b.txt'],
  ])('of "%s" is %s', async ([line, path]) => {
    const { type, url, dir } = await setUp();
    expect((await type(line.replace('URL', url))).status).toBe(0);
    expect([filesIn(dir), text(path)]).toEqual([[path], 'DATA']);
  });

  it.for([
    ['d/ --tag a=b', /d\/ is on a disk, so --tag will have no effect/],
    ['bucket/a --endpoint-url http://127.0.0.1:9', /so --endpoint-url will have no effect/],
    ['minio:bucket/', /is on a disk\. For S3, write/],
  ])('"%s" is said to be no bucket, also under --quiet', async ([rest, warning]) => {
    const { type, url } = await setUp();
    expect(await type(`${url} -q ${rest}`)).toMatchObject({ status: 0, stderr: expect.stringMatching(warning) });
  });
});

describe('--checksum', () => {
  it.for([SHA256, `sha256:${SHA256}`])('is a digest even if a file has that name: %s', async (given) => {
    const { type, url } = await setUp();
    writeFileSync(given, DATA);
    expect((await type(`${url} --checksum ${given}`)).stderr).toContain('sha256 verified');
  });

  it.for([
    ['md5', digest('md5', DATA)],
    ['sha1', digest('sha1', DATA).toUpperCase()],
    ['sha256', Buffer.from(SHA256, 'hex').toString('base64')],
    ['sha512', digest('sha512', DATA)],
  ])('knows a bare %s by its length', async ([algorithm, bare]) => {
    const { type, url } = await setUp();
    expect((await type(`${url} --checksum ${bare}`)).stderr).toContain(`${algorithm} verified`);
  });

  it.for([
    ['as sha256sum writes it', `${'0'.repeat(64)}  b.txt\n${SHA256} *a.txt\n`],
    ['in BSD style, from Notepad', `\uFEFFSHA256 (a.txt) = ${SHA256.toUpperCase()}\r\n`],
    ['from PowerShell', Buffer.from(`\uFEFF${SHA256}  a.txt\r\n`, 'utf16le')],
    ['with folders', `${'0'.repeat(64)}  old/a.txt\n${SHA256}  pub/a.txt\n`],
    ['that has only the digest', SHA256],
  ])("reads a file %s, by the URL's name before the destination's", async ([, content]) => {
    const { type, url } = await setUp();
    writeFileSync('SUMS', content);
    expect((await type(`${url} -o b.txt --checksum SUMS`)).stderr).toContain('sha256 verified');
  });

  it('stores nothing that differs from the file, in the library too', async () => {
    const { url } = await setUp();
    writeFileSync('a.md5', `${'0'.repeat(32)}  a.txt\n`);
    const { job, stored } = await hauled({ url, checksum: 'a.md5' });
    expect([job.error.code, stored]).toEqual(['checksum_mismatch', undefined]);
  });

  it('is read here for an API, which takes a bare digest and no path', async () => {
    const [{ type, url, dir }, api] = [await setUp(), await served()];
    writeFileSync('SUMS', `${SHA256}  a.txt\n`);
    const { stdout } = await type(`${url} --checksum SUMS --api ${api.url} --detach`);
    expect((await api.jobs.ledger.job(stdout.trim())).request.checksum).toBe(`sha256:${SHA256}`);
    expect((await api.call('POST /jobs', { url, checksum: SHA256 })).json.state).toBe('queued');
    expect((await api.call('POST /jobs', { url, checksum: join(dir, 'SUMS') })).status).toBe(400);
  });
});

describe('--user', () => {
  const LOGIN = 'zoë:p:wörd';
  const guarded = (x) => (x.req.headers.authorization === basic(LOGIN) ? x.send(DATA) : x.status(401));

  it("goes only to the source's host, and is neither stored nor printed", async () => {
    const elsewhere = await testOrigin((x) => x.send(DATA));
    const { type, url, origin, stateDir } = await setUp((x) => x.status(302, { location: `${elsewhere.url}/a.txt` }));
    const { status, stdout, stderr } = await type(`${url} --user ${LOGIN} --json`);
    const sent = ({ log }) => [...new Set(log.map(({ headers }) => headers.authorization))];
    expect([status, sent(origin), sent(elsewhere)]).toEqual([0, [basic(LOGIN)], [undefined]]);
    const kept = [stdout, stderr, ...filesIn(stateDir).map((name) => text(join(stateDir, name)))].join();
    expect([url, 'wörd', basic(LOGIN)].map((each) => kept.includes(each))).toEqual([true, false, false]);
  });

  it('serves cat, and the first host of a local list', async () => {
    const { type, url, dir } = await setUp(guarded);
    expect((await type(`cat ${url} -u ${LOGIN}`)).stdout).toBe('DATA');
    writeFileSync('list', `${url}\n`);
    expect([(await type(`sync list -o d -u ${LOGIN}`)).status, dataIn(dir)]).toEqual([0, ['d/a.txt', 'list']]);
  });

  it('asks a terminal for the password, and does not show it', async () => {
    const { type, url } = await setUp(guarded);
    const stdin = Object.assign(new PassThrough(), { isTTY: true });
    stdin.write('p:wörd\r');
    expect(await type(`${url} -u zoë -q`, { stdin })).toMatchObject({ status: 0, stderr: 'Password: \n' });
  });

  it('must be given again to resume', async () => {
    const { type, url } = await setUp(guarded);
    const { id } = JSON.parse((await type(`${url} -u zoë:wrong --json`)).stdout);
    expect((await type(`resume ${id}`)).stderr).toMatch(/--user: .* not stored\. Give it again/);
    expect([(await type(`resume ${id} -u ${LOGIN}`)).status, text('a.txt')]).toEqual([0, 'DATA']);
  });

  it('logs in to FTP and SFTP, where a name alone goes with a key', async () => {
    const { type } = newShell();
    const [ftp, sftp] = [await servedFolder(startFtp), await servedFolder(startSftp)];
    for (const server of [ftp, sftp]) server.put('/a.txt', DATA);
    writeFileSync('key', sftp.userKey.text);
    const bySftp = `sftp://${sftp.host}/a.txt --host-key ${sftp.hostKey.fingerprint}`;
    await type(`ftp://${ftp.host}/a.txt 1 -u ann:hush`);
    await type(`${bySftp} 2 -u ann:hush`);
    await type(`${bySftp} 3 -u ann --identity key`);
    expect(['1', '2', '3'].map(text)).toEqual(['DATA', 'DATA', 'DATA']);
  });

  it('goes to an API as a header', async () => {
    const [{ type, url }, api] = [await setUp(), await served()];
    const { stdout } = await type(`${url} -u ${LOGIN} -H a:b --api ${api.url} --detach`);
    expect((await api.jobs.ledger.job(stdout.trim())).request.headers).toEqual({ a: 'b', authorization: basic(LOGIN) });
  });
});

describe("a job's first letters", () => {
  it('name it on this machine', async () => {
    const { type, url } = await setUp();
    const { id } = JSON.parse((await type(`${url}x --json`)).stdout);
    expect(JSON.parse((await type(`status ${id.slice(0, 3).toUpperCase()} --json`)).stdout).id).toBe(id);
    expect(JSON.parse((await type(`resume ${id.slice(0, 3)} --json`)).stdout).id).toBe(id);
    for (const none of ['', 'z', '00']) expect((await type(['cancel', none])).stderr).toContain('There is no job');
  });

  it('name an old one behind an API, unless several share them', async () => {
    const [{ type, url }, api] = [await setUp(), await served()];
    const ids = [];
    while (ids.length < 30) ids.push((await api.jobs.submit({ url })).id);
    const [oldest, newest] = [ids.sort()[0], ids.at(-1)];
    const several = await type(`pause 0 --api ${api.url}`);
    expect([several.status, several.stderr]).toEqual([
      2,
      expect.stringContaining(`begin with 0: ${newest} (queued), `),
    ]);
    await type(`pause ${oldest.slice(0, 15)} --api ${api.url}`);
    const paused = (await api.jobs.list()).items.filter(({ state }) => state === 'paused');
    expect(paused.map(({ id }) => id)).toEqual([oldest]);
  });
});

describe('a mirror', () => {
  it('is copied without its record and its unfinished files', async () => {
    const { type, origin, url } = await setUp();
    const paths = [
      'a.txt',
      '.rangehaul/report.jsonl',
      '.rangehaul/releases/1.jsonl',
      '.rangehaul/status/rain.json',
      draftPath('d/b', 'x1'),
    ];
    writeFileSync('list.jsonl', paths.map((path) => JSON.stringify({ url, path })).join('\n'));
    expect((await type('sync list.jsonl out -q')).stderr).toContain('The source is a mirror');
    expect([filesIn('out').filter((path) => !path.startsWith('.rangehaul/')), origin.stats.requests]).toEqual([
      ['a.txt'],
      1,
    ]);
  });

  it('that was adopted is still known after a chmod', async () => {
    const { type, url } = await setUp();
    writeFileSync('list', url);
    writeFileSync('a.txt', DATA);
    utimesSync('a.txt', 1e9, 1e9);
    await type('sync list --adopt');
    chmodSync('a.txt', 0o600);
    expect((await type('sync list')).stderr).toContain('0 updated, 1 unchanged');
  });
});
