import { randomUUID } from 'node:crypto';
import {
  AbortMultipartUploadCommand,
  CreateBucketCommand,
  DeleteBucketCommand,
  DeleteObjectCommand,
  ListMultipartUploadsCommand,
  ListObjectsV2Command,
} from '@aws-sdk/client-s3';
import { afterAll, beforeAll } from 'vitest';
import { createS3Client } from '../../lib/aws/s3/client.js';

/** A prefix of its own for one file of tests, in RANGEHAUL_TEST_BUCKET or in a bucket that lasts as long. */
export function testFolder(env = process.env) {
  const given = env.RANGEHAUL_TEST_BUCKET;
  const name = `rangehaul-test-${randomUUID().slice(0, 13)}`;
  const Bucket = given || name;
  const Prefix = `${name}/`;
  const client = createS3Client(env);
  const send = (command) => client.call(`s3://${Bucket}`, (sdk) => sdk.send(command));
  const openUploads = async () => (await send(new ListMultipartUploadsCommand({ Bucket, Prefix }))).Uploads ?? [];

  beforeAll(async () => {
    if (!given) await send(new CreateBucketCommand({ Bucket }));
    return async () => {
      for (const { Key, UploadId } of await openUploads()) {
        await send(new AbortMultipartUploadCommand({ Bucket, Key, UploadId }));
      }
      const { Contents = [] } = await send(new ListObjectsV2Command({ Bucket, Prefix }));
      for (const { Key } of Contents) await send(new DeleteObjectCommand({ Bucket, Key }));
      if (!given) await send(new DeleteBucketCommand({ Bucket }));
    };
  });
  afterAll(() => client.close());
  return { url: `s3://${Bucket}/${Prefix}`, client, send, Bucket, Prefix, openUploads };
}
