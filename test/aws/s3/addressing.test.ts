import dns from 'node:dns';
import { PassThrough } from 'node:stream';
import { afterEach, beforeEach, expect, onTestFinished, test, vi } from 'vitest';
import { createS3Client } from '../../../lib/aws/s3/store.js';
import { run } from '../../../lib/cli/program.js';
import { haul, openRemote } from '../../../lib/index.js';
import { content, fingerprint, MiB } from '../../support/bytes.js';
import { startOrigin } from '../../support/origin.js';
import { xml } from '../../support/s3-operations.js';
import { startS3 } from '../../support/s3-server.js';
import { scratchDir } from '../../support/scratch.js';

const FILE = content(5 * MiB + 1);
let s3, url;

/** A store that, like Alibaba's, refuses a bucket in the path. */
beforeEach(async () => {
  const refusal = { status: 403, code: 'SecondLevelDomainForbidden' };
  s3 = await startS3({ before: ({ headers }) => !headers.host.startsWith('bucket.') && refusal });
  const origin = await startOrigin({ '/a.bin': FILE });
  onTestFinished(() => Promise.all([s3.close(), origin.close()]));
  url = `${origin.url}/a.bin`;
  const endpoint = s3.url.replace('127.0.0.1', 'store.localhost');
  const env = { ...s3.env, AWS_ENDPOINT_URL_S3: endpoint, RANGEHAUL_STATE_DIR: scratchDir() };
  for (const [name, value] of Object.entries(env)) vi.stubEnv(name, value);
  // Not every resolver knows that names under localhost are this machine.
  const { lookup } = dns;
  vi.spyOn(dns, 'lookup').mockImplementation((_, ...rest) => lookup('127.0.0.1', ...rest));
});
afterEach(() => {
  vi.unstubAllEnvs();
  vi.restoreAllMocks();
});

async function command(...args) {
  const stdout = new PassThrough({ encoding: 'utf8' });
  const status = await run(args, { stdout, stderr: stdout, env: process.env, signal: new AbortController().signal });
  return { status, output: stdout.read() };
}

test('the library writes and reads a store that wants the bucket in its host name', async () => {
  const options = { s3Addressing: 'virtual' };
  const job = await haul({ files: [{ url }], to: 's3://bucket/raw/', partSize: '5MiB' }, options);
  expect([job.error, fingerprint(s3.objects.get('s3://bucket/raw/a.bin').bytes)]).toEqual([
    undefined,
    fingerprint(FILE),
  ]);
  const file = await openRemote('s3://bucket/raw/a.bin', options);
  await file.close();
  expect(file.size).toBe(FILE.length);
});

test('the command says how to choose that, and takes the choice as a flag', async () => {
  const refused = await command('get', url, 's3://bucket/');
  expect(refused).toEqual({ status: 1, output: expect.stringContaining('RANGEHAUL_S3_ADDRESSING=virtual') });
  expect(await command('get', url, 's3://bucket/', '--s3-addressing', 'virtual')).toMatchObject({ status: 0 });
});

test('a public bucket there is listed in the same style, which a variable can choose', async () => {
  const listing = xml('ListBucketResult', { IsTruncated: 'false', Contents: { Key: 'a.bin', Size: 1 } });
  const store = await startOrigin((x) => x.status(['/', '/a.bin'].includes(x.path) ? 200 : 403, {}, listing));
  onTestFinished(store.close);
  vi.stubEnv('AWS_ENDPOINT_URL_S3', store.url.replace('127.0.0.1', 'store.localhost'));
  vi.stubEnv('RANGEHAUL_S3_ADDRESSING', 'virtual');
  const { output } = await command('ls', 's3://bucket/', '--format', 's3', '--json');
  expect(output).toMatch(/http:\/\/bucket\.store\.localhost:\d+\/a\.bin/);
});

test('any other style is refused', async () => {
  await expect(haul({ url, to: 's3://bucket/' }, { s3Addressing: 'host' })).rejects.toMatchObject({
    field: 's3Addressing',
  });
  expect(() => createS3Client({ RANGEHAUL_S3_ADDRESSING: 'true' })).toThrow('must be path or virtual');
});
