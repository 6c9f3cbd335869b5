import { once } from 'node:events';
import { existsSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { setImmediate } from 'node:timers/promises';
import tls from 'node:tls';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { isDots } from '../../../lib/origin/protocols/connection.js';
import { FileServerTransport } from '../../../lib/origin/protocols/file-server.js';
import { connectFtp } from '../../../lib/origin/protocols/ftp/connection.js';
import { entriesIn } from '../../../lib/origin/protocols/ftp/listing.js';
import { parseUrl } from '../../../lib/origin/url.js';
import { run, storedIn } from '../../contracts/source.js';
import { content, fingerprint, MiB } from '../../support/bytes.js';
import { selfSigned } from '../../support/certificate.js';
import { startFtp } from '../../support/file-servers/ftp.js';
import { servedFolder } from '../../support/file-servers/served-folder.js';
import { dataIn, scratchDir } from '../../support/scratch.js';

const FILE = content(11 * MiB);

async function start(replies = {}) {
  const server = await servedFolder(startFtp);
  server.put('a.bin', FILE);
  return Object.assign(server, { replies });
}

const unknown = () => '502 Unknown.';
const denied = () => '550 Permission denied.';
const failed = () => '550 Failed.';
const listing =
  (...lines) =>
  (_, transfer) =>
    transfer(Readable.from(lines.map((line) => Buffer.from(`${line}\r\n`, 'latin1'))));

test.for([
  ['names another address for its data', { EPSV: unknown }],
  ['hangs up at EPSV', { EPSV: () => '421 Closing.' }],
  ['cannot start in the middle', { REST: unknown }],
  ['tells neither size nor time', { SIZE: unknown, MDTM: unknown, MLST: unknown, MLSD: unknown }],
  ['says yes to REST and ignores it', { REST: () => '350 From there.' }],
  ['states a size of 0', { SIZE: () => '213 0' }],
  ['states too small a size', { SIZE: () => '213 1000' }],
  ['forbids SIZE', { SIZE: denied, MLST: unknown, MLSD: unknown }],
  ['always fails MDTM', { MDTM: () => '451 Local error.' }],
  ['has no SIZE, and accepts CWD to a file', { SIZE: unknown, CWD: () => '250 There.' }],
  ['knows it only in a listing', { SIZE: failed, MDTM: failed, MLST: failed }],
])('a file arrives from a server that %s', async ([, replies]) => {
  const server = await start(replies);
  expect((await run(server, { url: server.urlOf('a.bin') })).stored).toBe(fingerprint(FILE));
});

test('PASV is used if the port from EPSV is closed', async () => {
  const gone = await start();
  gone.close();
  const server = await start({ EPSV: () => `229 Passive (|||${gone.host.split(':')[1]}|)` });
  expect((await run(server, { url: server.urlOf('a.bin') })).stored).toBe(fingerprint(FILE));
});

test('a mailbox, which removes a file once it is sent, loses none', async () => {
  const server = await start();
  server.put('b.txt', 'b');
  server.afterSending = (path, reply) => {
    if (reply.startsWith('226')) rmSync(join(server.root, path), { force: true });
  };
  const { job, dir } = await run(server, { source: server.url });
  expect([job.state, existsSync(join(server.root, 'a.bin'))]).toEqual(['succeeded', false]);
  expect(storedIn(dir)).toEqual({ 'a.bin': fingerprint(FILE), 'b.txt': fingerprint(Buffer.from('b')) });
});

test.for(['450 File unavailable.', '421 Closing.'])('a mailbox that next says "%s" loses no file', async (reply) => {
  const server = await start();
  server.put('b.txt', 'b');
  server.afterSending = (path) => {
    const replies = [reply];
    rmSync(join(server.root, path));
    server.replies.SIZE = () => replies.pop();
  };
  expect((await run(server, { url: server.urlOf('b.txt') })).stored).toBe(fingerprint(Buffer.from('b')));
});

test("a mailbox's file of misstated size is not kept unless its transfer is known to be complete", async () => {
  const server = await start({ SIZE: (path) => (existsSync(join(server.root, path)) ? '213 1' : undefined) });
  server.put('b.txt', 'cut sh');
  server.afterSending = (path) => new Promise(() => rmSync(join(server.root, path)));
  expect((await run(server, { url: server.urlOf('b.txt') })).job.state).toBe('failed');
});

test('a file is kept though the reply that ends its transfer never comes', async () => {
  const server = Object.assign(await start(), { afterSending: () => new Promise(() => {}) });
  server.put('b.txt', 'b');
  expect((await run(server, { url: server.urlOf('b.txt') })).stored).toBe(fingerprint(Buffer.from('b')));
  expect(server.commands.filter((line) => line.startsWith('RETR'))).toHaveLength(1);
});

test.for([
  ['MLST', { MDTM: unknown }],
  ['MLSD', { MDTM: denied, MLST: denied }],
])('an unchanged file is known by the time in %s', async ([, replies]) => {
  const server = await start(replies);
  const { dir } = await run(server, { source: server.url });
  expect((await run(server, { source: server.url, to: dir })).job.files).toMatchObject({ done: 0, skipped: 1 });
});

test('active mode and implicit TLS are named as what is missing', async () => {
  const server = await start({ EPSV: denied, PASV: denied });
  expect((await run(server, { source: server.url })).job.error.message).toMatch(/does not support active FTP/);
  const implicit = tls.createServer(selfSigned(scratchDir()), (socket) => socket.on('error', () => {}));
  await once(implicit.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void implicit.close());
  const { job } = await run(server, { url: `ftps://127.0.0.1:${implicit.address().port}/a` });
  expect(job.error.message).toMatch(/uses implicit TLS/);
});

test('a server that takes one client is waited for', async () => {
  const server = Object.assign(await start(), { mostClients: 1 });
  expect((await run(server, { url: server.urlOf('a.bin') })).stored).toBe(fingerprint(FILE));
  expect(server.turnedAway).toBeGreaterThan(0);
});

test('a transfer that ends early with a reply of success is not believed', async () => {
  let lies = 1;
  const server = await start({ RETR: (_, transfer) => (lies-- > 0 ? transfer(Readable.from(['ab'])) : undefined) });
  server.put('b.txt', 'abcd');
  expect((await run(server, { url: server.urlOf('b.txt') })).stored).toBe(fingerprint(Buffer.from('abcd')));
});

test.for([
  ['ignores REST', { REST: () => '350 From there.' }],
  ['states the size only in a listing', { SIZE: () => '213 0' }],
])('a file whose every transfer is cut is not stored from a server that %s', async ([, replies]) => {
  const server = await start({ ...replies, RETR: (_, transfer) => transfer(Readable.from(['abc'])) });
  server.put('b.txt', 'abcd');
  const { job, dir } = await run(server, { url: server.urlOf('b.txt'), timeout: 1 });
  expect([job.state, dataIn(dir)]).toEqual(['failed', []]);
});

test('a login that is aborted before it dials leaves no rejection unhandled', async () => {
  const controller = new AbortController();
  const connect = (server) => {
    controller.abort(new Error('Stopped.'));
    return connectFtp(server);
  };
  const unhandled = vi.fn();
  process.once('unhandledRejection', unhandled);
  const asked = new FileServerTransport(connect, () => ({})).get(
    parseUrl((await start()).url),
    {},
    { signal: controller.signal },
  );
  await expect(asked).rejects.toThrow('Stopped.');
  await setImmediate();
  process.off('unhandledRejection', unhandled);
  expect(unhandled).not.toHaveBeenCalled();
});

test('neither a path nor a login can carry a command', async () => {
  const server = await start();
  for (const url of [`${server.url}a%0D%0ADELE%20a.bin`, `ftp://ann:x%0ADELE%20a.bin@${server.host}/a.bin`])
    expect((await run(server, { url })).job.error.message).toMatch(/has a line break/);
  expect(server.commands.join()).not.toContain('DELE');
});

test('a wrong password is sent once, and is not shown though the server repeats it', async () => {
  const server = await start();
  const result = await run(server, { source: `ftp://ann:typo@${server.host}/in` });
  expect(result.job.error).toEqual({
    code: 'unauthorized',
    message: expect.stringMatching(/refuses the login of ann/),
  });
  expect(JSON.stringify(result)).not.toContain('typo');
  expect(server.commands.filter((line) => line.startsWith('PASS'))).toHaveLength(1);
});

test.for(['430 Invalid user or password.', '530 Too many failed login attempts.', '421 Login incorrect.'])(
  'a password is not sent again after "%s"',
  async (reply) => {
    const server = await start({ PASS: () => reply });
    expect((await run(server, { source: server.url })).job.error.code).toBe('unauthorized');
    expect(server.commands.filter((line) => line.startsWith('PASS'))).toHaveLength(1);
  },
);

test('a second login that is refused as if it were wrong means fewer connections', async () => {
  let logins = 0;
  const server = await start({ PASS: () => (++logins > 1 ? '530 Login incorrect.' : undefined) });
  server.put('b.txt', 'b');
  expect((await run(server, { source: server.url })).job).toMatchObject({ state: 'succeeded', files: { done: 2 } });
  expect(logins).toBeGreaterThan(1);
});

test('under ftps:// a server without TLS is sent no password', async () => {
  const server = await start();
  expect((await run(server, { url: `ftps://ann:hush@${server.host}/a.bin` })).job.error.message).toMatch(/no TLS/);
  expect(server.commands.join()).not.toMatch(/USER|PASS/);
});

describe('a listing', () => {
  const read = (...lines) =>
    entriesIn(lines.join('\r\n'), 'it')
      .filter((entry) => !isDots(entry))
      .map(({ kind, name, sizeBytes }) => [kind, name.toString('latin1'), sizeBytes]);

  test.for([
    ['-rw-r--r--.   1 ftp ftp  5000000000 Jan 01  2020  two  spaces ', ['file', ' two  spaces ', 5e9]],
    ['-rw-r--r--    1 ftp ftp           0 Jan 01 10:00 total \xe9', ['file', 'total \xe9', 0]],
    ['lrwxrwxrwx    1 ftp ftp           2 Jan 01 10:00 up -> ..', ['link', 'up', 2]],
    ['lrwxrwxrwx    1 ftp ftp           6 Jan 01 10:00 a -> b -> c -> d', ['link', 'a -> b', 6]],
    ['crw-r--r--    1 ftp ftp        1, 3 Jan 01 10:00 null', ['other', 'null', 3]],
    ['-rw-r--r-- 1 ftp ftp 12 Jan  5 2019  a.txt', ['file', 'a.txt', 12]],
    ['-rw-r--r-- 1 ftp ftp 12 05 \xd1\x8f\xd0\xbd\xd0\xb2 10:00 a', ['file', 'a', 12]],
    ['-rw-r--r-- 1 ftp ftp 12 janv.  5  2019 a', ['file', 'a', 12]],
    ['-rw-r--r-- 1 ftp ftp 12  1\xe6\x9c\x88  5\xe6\x97\xa5 2019\xe5\xb9\xb4 a', ['file', 'a', 12]],
    ['-rw-r--r--+ 1 12 Domain Users 2019 Jan 05 10:00 5 Jan 05 10:00 a', ['file', '5 Jan 05 10:00 a', 2019]],
    ['-rw-r--r-- 1 ftp ftp 12 2020-01-05 10:00:01 a', ['file', 'a', 12]],
    ['drwxrwxrwx   folder   0 Jan 05 10:00 a', ['folder', 'a', 0]],
    ['d [RWCEAFMS] ann 512 Jan 05 10:00 a', ['folder', 'a', 512]],
    ['01/02/2020  10:00 PM    1,234 a', ['file', 'a', 1234]],
    ['type=file;UNIX.groupname=data team;size=3; a b', ['file', 'a b', 3]],
    ['type=file;size=3; /pub/a b', ['file', 'a b', 3]],
    ['Type=dir;Size=3 a b', ['folder', 'a b', 3]],
    ['01-02-20  10:00AM       <DIR>          My Files', ['folder', 'My Files', undefined]],
    ['01-02-20  10:00AM                   12 a.txt', ['file', 'a.txt', 12]],
    ['modify=20200101000000;type=file; a; b', ['file', 'a; b', undefined]],
    ['type=OS.unix=symlink;unique=1; latest', ['link', 'latest', undefined]],
  ])('is read from %j', ([line, entry]) => {
    const skipped = ['total 8', 'drwxr-xr-x 2 ftp ftp 4096 Jan 01 10:00 ..', 'type=cdir; /pub', ''];
    expect(read(...skipped, line)).toEqual([entry]);
  });

  test('fails for a line that may be a file', () => {
    expect(() => read('A.TXT;1  2  1-JAN-2020 10:00 [GROUP]')).toThrow(/not understood/);
  });

  const fileLine = (name) => `-rw-r--r-- 1 ftp ftp 1 Jan 01 10:00 ${name}`;

  test.for([
    ['MLSD is forbidden', 'a', { MLSD: failed, LIST: listing('insgesamt 4', fileLine('a')) }],
    [
      '-a is a missing name',
      'a',
      { FEAT: unknown, LIST: (flag, send) => (flag ? '450 -a: No such file' : listing(fileLine('a'))(flag, send)) },
    ],
    ['MLSD is always empty', 'a', { MLSD: listing(), LIST: listing(fileLine('a')) }],
    ['CWD is forbidden', 'a', { CWD: denied }],
    ['each name is padded', 'a', { FEAT: unknown, LIST: listing(fileLine(' a')) }],
    ['its only name starts with a space', ' a', { FEAT: unknown, LIST: listing(fileLine(' a')) }],
  ])('is read though %s', async ([, path, replies]) => {
    const server = await start(replies);
    server.put(`in/${path}`, 'a');
    expect((await run(server, { source: server.urlOf('in') })).files).toMatchObject([{ path, state: 'done' }]);
  });

  test.for([
    ['succeeded', { FEAT: unknown, LIST: () => '550 No files found.' }],
    ['succeeded', { MLSD: listing(), LIST: denied }],
    ['succeeded', { MLSD: failed, LIST: listing() }],
    ['failed', { FEAT: unknown, LIST: () => '550 No files found or access denied.' }],
    ['failed', { FEAT: unknown, LIST: denied }],
    ['failed', { MLSD: denied, LIST: listing() }],
  ])('is empty only if the server says so: %s', async ([state, replies]) => {
    const server = await start(replies);
    expect((await run(server, { source: server.url })).job.state).toBe(state);
  });

  test('that is refused for one folder alone deletes nothing, though LIST shows that folder as empty', async () => {
    const server = await start();
    for (const path of ['in/a', 'in/sub/b']) server.put(path, 'a');
    const { dir } = await run(server, { source: server.urlOf('in') });
    const isInSub = () => server.commands.findLast((line) => line.startsWith('CWD')).endsWith('sub');
    server.replies = { MLSD: () => (isInSub() ? '550 Not now.' : undefined), LIST: listing() };
    const { job } = await run(server, { source: server.urlOf('in'), to: dir, delete: true });
    expect([job.state, dataIn(dir)]).toEqual(['failed', ['a', 'sub/b']]);
  });

  test('has its subfolders though PWD always names the home folder', async () => {
    const server = await start({ PWD: () => '257 "/"' });
    server.put('in/sub/deep/a', 'a');
    expect(dataIn((await run(server, { source: server.urlOf('in') })).dir)).toEqual(['sub/deep/a']);
  });

  test('leaves out a link to the home folder', async () => {
    const server = await start();
    symlinkSync('.', join(server.root, 'home'));
    expect(dataIn((await run(server, { source: server.url })).dir)).toEqual(['a.bin']);
  });

  test('is empty if success is reported with no transfer', async () => {
    const server = await start({ MLSD: () => '226 Nothing to send.' });
    expect((await run(server, { source: server.url })).job).toMatchObject({ state: 'succeeded', files: { done: 0 } });
  });

  test('has its names read in the code page that is given, unless they are UTF-8', async () => {
    const names = ['\xc4\xe0.csv', '\xc3\xa9.csv'];
    const MLSD = listing(...names.map((name) => `type=file; ${name}`));
    const server = await start({ MLSD, SIZE: () => '213 3', RETR: listing('a') });
    expect(dataIn((await run(server, { source: server.url, encoding: 'windows-1251' })).dir)).toEqual([
      'é.csv',
      'Да.csv',
    ]);
    for (const encoding of ['klingon', 'hex'])
      expect((await run(server, { source: server.url, encoding })).job.error?.message).toMatch(/code page/);
  });

  test('is whole though its reply names a folder of failures', async () => {
    const MLSD = (_, transfer) => transfer(Readable.from(['type=file; a\r\n'])).then(() => '226 Sent "/failed"');
    const server = await start({ MLSD });
    server.put('failed/a', 'a');
    expect((await run(server, { source: server.urlOf('failed/') })).file).toMatchObject({ path: 'a', state: 'done' });
  });

  test('is asked for without -a if that finds nothing', async () => {
    const line = '-rw-r--r-- 1 ftp ftp 1 Jan 01 10:00 a\r\n';
    const server = await start({
      FEAT: unknown,
      LIST: (flag, transfer) => transfer(Readable.from(flag ? [] : [line])),
    });
    server.put('a', 'a');
    expect((await run(server, { source: server.url })).file).toMatchObject({ path: 'a', state: 'done' });
  });

  test.for(['226 Transfer done (but failed to open directory).', '226 Output truncated to 2000 matches'])(
    'is not taken for whole after "%s"',
    async (reply) => {
      const server = await start({ MLSD: (_, transfer) => transfer(Readable.from([])).then(() => reply) });
      expect((await run(server, { source: server.url })).job.error.message).toMatch(/was not listed completely/);
    },
  );
});
