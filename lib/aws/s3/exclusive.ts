import { HeadObjectCommand, type S3Client } from '@aws-sdk/client-s3';
import { statusOf } from '../sdk.js';
import type { S3Object } from './location.js';

/** Without `s3:ListBucket`, a missing key is a 403. */
export function absentAsNothing(error: unknown): undefined {
  if (statusOf(error) === 404 || statusOf(error) === 403) return undefined;
  throw error;
}

/** Fails as `If-None-Match: *` would, for the stores that ignore or refuse that header. */
export async function assertAbsent(sdk: S3Client, object: S3Object): Promise<void> {
  if (!(await sdk.send(new HeadObjectCommand(object)).catch(absentAsNothing))) return;
  throw Object.assign(new Error('The key is taken'), { name: 'PreconditionFailed' });
}

/** Writes only if the key is free. A store that has no conditional writes gets a look first, the best it can do. */
export async function writeExclusively<T>(
  sdk: S3Client,
  object: S3Object,
  write: (condition: { IfNoneMatch?: '*' }) => Promise<T>,
): Promise<T> {
  try {
    return await write({ IfNoneMatch: '*' });
  } catch (error) {
    if (statusOf(error) !== 501) throw error;
    await assertAbsent(sdk, object);
    return write({});
  }
}
