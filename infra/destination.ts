import { Annotations, Duration, Fn, RemovalPolicy, Stack, Token, Validations } from 'aws-cdk-lib';
import type { Grant, IGrantable } from 'aws-cdk-lib/aws-iam';
import type { IKey } from 'aws-cdk-lib/aws-kms';
import { BlockPublicAccess, Bucket, BucketEncryption, type IBucket } from 'aws-cdk-lib/aws-s3';
import type { Construct } from 'constructs';
import { otherRegionWarning } from '../lib/aws/s3/other-region.js';
import { STATUS_FOLDER } from '../lib/destination/record/format.js';
import { MANIFESTS_FOLDER, POINTER_PATH } from '../lib/destination/versions/names.js';
import type { PrebuiltFunction } from './prebuilt-function.js';
import type { RangehaulProps } from './props.js';

/** S3 counts from an upload's start, and a job may be paused for as long as it may live: 30 days. */
const ABORT_UPLOADS_AFTER = Duration.days(31);

/** The prefix with one slash at its end, or nothing for the whole bucket. */
export function folderOf({ prefix }: { prefix?: string }): string {
  if (!prefix || prefix.endsWith('/')) return prefix ?? '';
  if (!Token.isUnresolved(prefix)) return `${prefix}/`;
  // The value may turn out to be `raw`, `raw/` or empty, and CloudFormation can only replace text. The first slash is
  // there for the empty one. The star, which no prefix may hold, marks it for removal.
  const replace = (text: string, from: string, to: string): string => Fn.join(to, Fn.split(from, text));
  return replace(replace(`*/${prefix}/`, '//', '/'), '*/', '');
}

/** The folder of a bucket under which a deployment may write. */
export class Destination {
  readonly bucket: IBucket;
  /** `s3://bucket/` or `s3://bucket/prefix/`. */
  readonly url: string;
  readonly #folder: string;
  readonly #objects: string;
  readonly #key: IKey | undefined;

  constructor(scope: Construct, { bucket, prefix, encryptionKey }: RangehaulProps) {
    const folder = folderOf({ prefix });
    this.bucket = bucket ?? createBucket(scope, encryptionKey);
    this.url = `s3://${this.bucket.bucketName}/${folder}`;
    this.#folder = folder;
    this.#objects = `${folder}*`;
    this.#key = encryptionKey ?? this.bucket.encryptionKey;
    warnOfOtherRegion(scope, this.bucket);
  }

  allowWriting(writer: PrebuiltFunction): void {
    writer.allow(['s3:PutObject'], this.bucket.arnForObjects(this.#objects));
    writer.explainWildcard('Requests choose the keys, anywhere under the prefix that the deployer granted.');
    this.#key?.grant(writer.role, 'kms:GenerateDataKey', 'kms:Decrypt');
  }

  /** To write datasets' status files, and no other object. */
  allowWritingStatus(writer: PrebuiltFunction): void {
    const keys = [`${STATUS_FOLDER}*`, `*/${STATUS_FOLDER}*`];
    const objects = keys.map((key) => this.bucket.arnForObjects(this.#folder + key));
    writer.allow(['s3:PutObject', 's3:PutObjectTagging'], ...objects);
    writer.explainWildcard('Any folder under the prefix that the deployer granted may hold a dataset.');
    this.#key?.grant(writer.role, 'kms:GenerateDataKey', 'kms:Decrypt');
  }

  /** To look at, copy and tag what is stored, and to list and abort uploads. The bucket's own grants would allow deleting too. */
  allowManaging(user: PrebuiltFunction): void {
    const onObjects = ['s3:GetObject', 's3:AbortMultipartUpload', 's3:ListMultipartUploadParts'];
    user.allow(onObjects, this.bucket.arnForObjects(this.#objects));
    // Without ListBucket, S3 answers 403 for a key that is merely absent.
    user.allow(['s3:ListBucket', 's3:ListBucketMultipartUploads'], this.bucket.bucketArn);
    // S3 asks for this right also when an object is put, or its upload opened, with tags.
    user.allow(['s3:PutObjectTagging'], this.bucket.arnForObjects(this.#objects));
  }

  /** For a request whose source is there too, such as an archive. */
  allowReading(reader: PrebuiltFunction): void {
    reader.allow(['s3:GetObject'], this.bucket.arnForObjects(this.#objects));
  }

  /** To read pointers and manifests, and no other object. */
  allowReadingHistory(reader: PrebuiltFunction): void {
    const keys = [POINTER_PATH, `*/${POINTER_PATH}`, `${MANIFESTS_FOLDER}*`, `*/${MANIFESTS_FOLDER}*`];
    reader.allow(['s3:GetObject'], ...keys.map((key) => this.bucket.arnForObjects(this.#folder + key)));
    reader.explainWildcard('Any folder under the prefix that the deployer granted may hold versions.');
    // It lists manifests, and must tell an absent one from a forbidden one.
    reader.allow(['s3:ListBucket'], this.bucket.bucketArn);
    this.#key?.grantDecrypt(reader.role);
  }

  allowDeleting(user: PrebuiltFunction): void {
    user.allow(['s3:DeleteObject'], this.bucket.arnForObjects(this.#objects));
  }

  grantRead(grantee: IGrantable): Grant {
    this.#key?.grantDecrypt(grantee);
    return this.bucket.grantRead(grantee, this.#objects);
  }
}

/** A bucket that was imported by its name alone is taken to be in the stack's region. Then its first job warns. */
function warnOfOtherRegion(scope: Construct, { bucketName, env }: IBucket): void {
  const { region } = Stack.of(scope);
  if (Token.isUnresolved(region) || Token.isUnresolved(env.region) || env.region === region) return;
  const name = Token.isUnresolved(bucketName) ? undefined : bucketName;
  Annotations.of(scope).addWarningV2('rangehaul:bucketInOtherRegion', otherRegionWarning(name, env.region, region));
}

export function createBucket(scope: Construct, encryptionKey: IKey | undefined): Bucket {
  const bucket = new Bucket(scope, 'Bucket', {
    blockPublicAccess: BlockPublicAccess.BLOCK_ALL,
    enforceSSL: true,
    encryption: encryptionKey ? BucketEncryption.KMS : BucketEncryption.S3_MANAGED,
    encryptionKey,
    bucketKeyEnabled: encryptionKey && true,
    lifecycleRules: [{ abortIncompleteMultipartUploadAfter: ABORT_UPLOADS_AFTER }],
    // Also when the first deployment rolls back: a RangehaulJob may have stored files by then.
    removalPolicy: RemovalPolicy.RETAIN,
  });
  Validations.of(bucket).acknowledge({
    id: 'AwsSolutions-S1',
    reason: 'Access logs need a second bucket and would record every part. Pass a bucket of your own to have them.',
  });
  return bucket;
}
