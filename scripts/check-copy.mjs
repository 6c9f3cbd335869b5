// node check-copy.mjs COMMAND...: gives the command a loopback URL, a folder and a checksum, and fails unless it
// copies the file without a warning. rangehaul warns if it was installed without LMDB, koffi or its hash thread.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { hash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';

const [command, ...args] = process.argv.slice(2);
// Large enough to come in parts, and to be hashed on the thread.
const bytes = randomBytes(40 * 2 ** 20);

const server = createServer(({ headers }, response) => {
  const [, first = 0, last] = /^bytes=(\d+)-(\d*)$/.exec(headers.range) ?? [];
  const body = bytes.subarray(Number(first), last ? Number(last) + 1 : undefined);
  const range = `bytes ${first}-${Number(first) + body.length - 1}/${bytes.length}`;
  response.writeHead(206, { 'content-range': range, 'content-length': body.length, etag: '"1"' }).end(body);
}).listen(0, '127.0.0.1');
await once(server, 'listening');

const folder = mkdtempSync(join(tmpdir(), 'check-copy-'));
try {
  const url = `http://127.0.0.1:${server.address().port}/a.bin`;
  const { stdout, stderr } = await promisify(execFile)(
    command,
    [...args, url, `${folder}/`, '--checksum', `sha256:${hash('sha256', bytes)}`, '--quiet'],
    { env: { ...process.env, RANGEHAUL_STATE_DIR: join(folder, 'state'), no_proxy: '*' }, timeout: 60_000 },
  );
  assert.equal(stdout + stderr, '');
  assert.ok(bytes.equals(readFileSync(join(folder, 'a.bin'))), 'The copy differs from the file that was served.');
  console.log(`${[command, ...args].join(' ')}: copied the file, with no warning`);
} finally {
  server.close();
  rmSync(folder, { recursive: true });
}
