import { afterAll, expect, test, vi } from 'vitest';
import { haul, openRemote } from '../../lib/index.js';
import { zipOf } from '../archive/archives.js';
import { content, fingerprint, MiB } from '../support/bytes.js';
import { startS3, strikes } from '../support/s3-server.js';
import { open } from './serving.js';

const data = content(2 * MiB);
const s3 = await startS3();
for (const [name, value] of Object.entries(s3.env)) vi.stubEnv(name, value);
afterAll(() => s3.close());

test('an object is read by range, and a change to it is an error', async () => {
  s3.seed('s3://bucket/a b/ü+?#%20.bin', data);
  const file = await open('s3://bucket/a b/ü+?#%20.bin');
  expect([file.size, fingerprint(await file.read(MiB, 99))]).toEqual([
    data.length,
    fingerprint(data.subarray(MiB, MiB + 99)),
  ]);
  expect(s3.calls('GetObject').map(({ headers }) => headers.range)).toEqual(['bytes=0-65535', 'bytes=1048576-1114111']);
  s3.seed('s3://bucket/a b/ü+?#%20.bin', content(data.length, 1));
  await expect(file.read(MiB / 2, 1)).rejects.toMatchObject({ code: 'source_changed' });
});

test('reading goes on when a signature has expired', async () => {
  s3.seed('s3://bucket/long', data);
  const file = await open('s3://bucket/long');
  s3.before = strikes('GetObject', { status: 400, code: 'ExpiredToken' }, 1);
  expect(await file.read(MiB, 9)).toEqual(data.subarray(MiB, MiB + 9));
});

test('an empty object is empty, and a missing one is named', async () => {
  s3.seed('s3://bucket/empty', Buffer.alloc(0));
  expect((await open('s3://bucket/empty', { size: 0 })).size).toBe(0);
  await expect(openRemote('s3://bucket/absent')).rejects.toThrow('s3://bucket/absent does not exist');
});

test('an archive in S3 is extracted into S3', async () => {
  s3.seed(
    's3://bucket/all.zip',
    zipOf([
      { name: 'a', data },
      { name: 'b', data: 'unwanted' },
    ]),
  );
  const job = await haul({ archive: 's3://bucket/all.zip', include: ['a'], to: 's3://bucket/out/' });
  expect(job).toMatchObject({ state: 'succeeded', files: { total: 1, done: 1 } });
  expect(fingerprint(s3.objects.get('s3://bucket/out/a').bytes)).toBe(fingerprint(data));
});
