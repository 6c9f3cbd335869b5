import { expect, onTestFinished, vi } from 'vitest';
import { createS3Client, S3Store } from '../../../lib/aws/s3/store.js';
import { content } from '../../support/bytes.js';
import { startS3 } from '../../support/s3-server.js';

export const AT = 's3://bucket/key';
export const BYTES = content(100);

export async function open(serverOptions = {}, { env, ...storeOptions } = {}) {
  const s3 = await startS3(serverOptions);
  const client = createS3Client({ ...s3.env, ...env });
  const store = new S3Store(client, storeOptions);
  onTestFinished(() => {
    store.close();
    s3.close();
    vi.unstubAllEnvs();
  });
  return { s3, store, client };
}

export const failure = (code, words) => ({ code, message: expect.stringContaining(words) });
