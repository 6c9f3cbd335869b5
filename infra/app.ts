// The app behind cdk.json. `npx cdk deploy -c bucket=NAME -c prefix=raw/` writes into a bucket that you already have.
import { App, Stack } from 'aws-cdk-lib';
import { Key } from 'aws-cdk-lib/aws-kms';
import { Bucket } from 'aws-cdk-lib/aws-s3';
import { Rangehaul } from './index.js';

const app = new App();
const setting = (name: string): string | undefined => app.node.tryGetContext(name)?.toString();
const [bucket, keyArn, concurrency] = ['bucket', 'keyArn', 'workerConcurrency'].map(setting);

const stack = new Stack(app, setting('stack') ?? 'Rangehaul', { description: 'Copies files from HTTP(S) into S3' });
new Rangehaul(stack, 'Fetcher', {
  bucket: bucket ? Bucket.fromBucketName(stack, 'Bucket', bucket) : undefined,
  prefix: setting('prefix'),
  encryptionKey: keyArn ? Key.fromKeyArn(stack, 'Key', keyArn) : undefined,
  workerConcurrency: concurrency ? Number(concurrency) : undefined,
});
