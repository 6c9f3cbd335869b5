import { execFile } from 'node:child_process';
import { GetObjectTaggingCommand } from '@aws-sdk/client-s3';
import { expect, it, onTestFinished } from 'vitest';
import { S3Store } from '../../lib/aws/s3/store.js';
import { signal } from '../contracts/store.js';
import { collect, content, digest, fingerprint, MiB } from '../support/bytes.js';
import { startOrigin } from '../support/origin.js';
import { scratchDir } from '../support/scratch.js';
import { testFolder } from './bucket.js';

const FILE = content(21 * MiB + 7);
const folder = testFolder();

function get(url, to, checksum, ...flags) {
  const args = ['dist/cli.js', 'get', url, to, '--checksum', checksum, '--part-size', '5MiB', '--json', ...flags];
  const env = {
    ...process.env,
    RANGEHAUL_STATE_DIR: scratchDir(),
    no_proxy: `127.0.0.1,${process.env.no_proxy ?? ''}`,
  };
  return new Promise((resolve, reject) => {
    execFile(process.execPath, args, { env }, (_, stdout, stderr) =>
      stdout ? resolve(JSON.parse(stdout)) : reject(new Error(stderr)),
    );
  });
}

it('stores a file in parts, skips it when unchanged, and keeps it through a wrong checksum', async () => {
  const origin = await startOrigin({ '/a.bin': FILE });
  onTestFinished(origin.close);
  const [url, to] = [`${origin.url}/a.bin`, `${folder.url}a.bin`];
  const checksum = `sha256:${digest('sha256', FILE)}`;

  expect(await get(url, to, checksum)).toMatchObject({ state: 'succeeded', files: { done: 1 } });
  expect(await get(url, to, checksum)).toMatchObject({ state: 'succeeded', files: { skipped: 1 } });
  expect(await get(url, to, `sha256:${digest('sha256', 'other')}`)).toMatchObject({
    error: { code: 'checksum_mismatch' },
  });
  expect(fingerprint(await collect(await new S3Store(folder.client).read(to, signal)))).toBe(fingerprint(FILE));
  expect(await folder.openUploads()).toEqual([]);
});

it.each([
  ['one put', content(100)],
  ['parts', FILE],
])('tags an object of %s', async (name, bytes) => {
  const origin = await startOrigin({ '/a.bin': bytes });
  onTestFinished(origin.close);
  const to = `${folder.url}tagged/${name}`;
  const flags = ['--tag', 'cost centre=a+b=c/é', '--tag', 'empty='];
  expect((await get(`${origin.url}/a.bin`, to, `md5:${digest('md5', bytes)}`, ...flags)).state).toBe('succeeded');
  expect((await folder.client.call(to, (sdk, object) => sdk.send(new GetObjectTaggingCommand(object)))).TagSet).toEqual(
    [
      { Key: 'cost centre', Value: 'a+b=c/é' },
      { Key: 'empty', Value: '' },
    ],
  );
});
