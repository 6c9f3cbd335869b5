import { PutObjectTaggingCommand, type S3Client } from '@aws-sdk/client-s3';
import type { S3Object } from './location.js';

/** As the `x-amz-tagging` header has them. */
export function encodeTags(tags: Record<string, string> = {}): string | undefined {
  const pairs = Object.entries(tags).map((pair) => pair.map(encodeURIComponent).join('='));
  return pairs.join('&') || undefined;
}

export async function putTags(sdk: S3Client, object: S3Object, tags: Record<string, string>): Promise<void> {
  const TagSet = Object.entries(tags).map(([Key, Value]) => ({ Key, Value }));
  if (TagSet.length > 0) await sdk.send(new PutObjectTaggingCommand({ ...object, Tagging: { TagSet } }));
}
