// The same deployments, said in three ways: as the construct's props, the template's parameters and the module's variables.
import { App } from 'aws-cdk-lib';
import { Vpc } from 'aws-cdk-lib/aws-ec2';
import { ManagedPolicy } from 'aws-cdk-lib/aws-iam';
import { Key } from 'aws-cdk-lib/aws-kms';
import { Bucket } from 'aws-cdk-lib/aws-s3';
import { Secret } from 'aws-cdk-lib/aws-secretsmanager';
import { Topic } from 'aws-cdk-lib/aws-sns';
import { Rangehaul } from '../../infra/index.js';
import { PlainStack } from '../../scripts/portable/synthesize.js';
import { ACCOUNT, REGION, readAssembly } from '../e2e/cloud/template.js';

process.env.CDK_VALIDATION = 'false';

export const NAME = 'mirror';

const arn = (service, resource) => `arn:aws:${service}:${REGION}:${ACCOUNT}:${resource}`;
export const secretArn = (name) => arn('secretsmanager', `secret:${name}-AbCdEf`);
const keyArn = (name) => arn('kms', `key/${name}`);

/** Each is given as the module's variables. */
export const CASES = {
  'a new bucket, and every default': { create_bucket: true },
  'a new bucket with a key, and one item in each list': {
    create_bucket: true,
    kms_key_arn: keyArn('lake'),
    only_hosts: ['example.org'],
    secrets: [{ arn: secretArn('token'), hosts: ['example.org'] }],
    variables: { HOOK: { arn: secretArn('hook') } },
    source_buckets: [{ bucket: 'exports' }],
  },
  'long streams, in a network of their own': { bucket: 'lake', long_streams: true },
  'a VPC, and no long streams': { bucket: 'lake', vpc: { id: 'vpc-0a1b', subnet_ids: ['subnet-01'] } },
  everything: {
    bucket: 'lake',
    prefix: 'raw/été 2/',
    allow_delete: true,
    kms_key_arn: keyArn('lake'),
    worker_memory_mib: 3008,
    worker_concurrency: 20,
    long_streams: true,
    task_cpu: 1024,
    task_memory_mib: 3072,
    max_tasks: 7,
    allow_hosts: ['*.corp.example', '10.0.0.0/8', 'fd00::/8'],
    only_hosts: ['*.corp.example', 'example.org'],
    insecure_hosts: ['old.corp.example:8443', 'older.corp.example'],
    secrets: [
      { arn: secretArn('token'), hosts: ['example.org', 'example.org:8443'] },
      { arn: secretArn('team/sftp'), hosts: ['sftp://files.corp.example'], kms_key_arn: keyArn('secrets') },
      { arn: secretArn('partner'), hosts: ['s3://partner'] },
    ],
    variables: {
      API_KEY: { arn: secretArn('key'), kms_key_arn: keyArn('variables') },
      SLACK_URL: { arn: secretArn('slack') },
    },
    source_buckets: [
      { bucket: 'exports', prefix: 'daily/', kms_key_arn: keyArn('exports') },
      { bucket: 'archive' },
      { bucket: 'exports', prefix: 'weekly/' },
    ],
    vpc: { id: 'vpc-0a1b', subnet_ids: ['subnet-01', 'subnet-02'] },
    alarm_topic_arn: arn('sns', 'on-call'),
    log_retention_days: 90,
  },
};

export function parametersOf(v) {
  const parameters = {
    CodeBucket: 'code',
    CodeKey: 'functions.zip',
    BucketName: v.bucket,
    Prefix: v.prefix,
    AllowDelete: v.allow_delete,
    KeyArn: v.kms_key_arn,
    WorkerMemoryMiB: v.worker_memory_mib,
    WorkerConcurrency: v.worker_concurrency,
    LongStreams: v.long_streams,
    TaskCpu: v.task_cpu,
    TaskMemoryMiB: v.task_memory_mib,
    MaxTasks: v.max_tasks,
    AllowHosts: v.allow_hosts,
    OnlyHosts: v.only_hosts,
    InsecureHosts: v.insecure_hosts,
    VpcId: v.vpc?.id,
    SubnetIds: v.vpc?.subnet_ids,
    AlarmTopicArn: v.alarm_topic_arn,
    LogRetentionDays: v.log_retention_days,
  };
  const slots = (list, items = [], fields) => {
    for (const [index, item] of items.entries()) {
      for (const [name, field] of Object.entries(fields)) parameters[`${list}${index + 1}${name}`] = item[field];
    }
  };
  slots('Secret', v.secrets, { Arn: 'arn', Hosts: 'hosts', KeyArn: 'kms_key_arn' });
  const variables = Object.entries(v.variables ?? {}).map(([name, secret]) => ({ name, ...secret }));
  slots('Variable', variables, { Name: 'name', Arn: 'arn', KeyArn: 'kms_key_arn' });
  slots('Source', v.source_buckets, { Bucket: 'bucket', Prefix: 'prefix', KeyArn: 'kms_key_arn' });
  return Object.fromEntries(
    Object.entries(parameters).flatMap(([name, value]) => (value === undefined ? [] : [[name, String(value)]])),
  );
}

/** What a CDK user gets who writes these values into the props. `change` may add to the construct. */
export function constructOf(v, outdir, change = (_rangehaul) => {}) {
  const app = new App({ outdir, analyticsReporting: false, context: { 'aws:cdk:disable-asset-staging': true } });
  const stack = new PlainStack(app, 'Rangehaul');
  let imported = 0;
  const id = () => `Imported${imported++}`;
  const key = (keyArn) => keyArn && Key.fromKeyArn(stack, id(), keyArn);
  const secret = ({ arn, kms_key_arn }) =>
    Secret.fromSecretAttributes(stack, id(), { secretCompleteArn: arn, encryptionKey: key(kms_key_arn) });
  const encryptionKey = key(v.kms_key_arn);
  const rangehaul = new Rangehaul(stack, 'Rangehaul', {
    deploymentName: NAME,
    bucket: v.bucket && Bucket.fromBucketAttributes(stack, id(), { bucketName: v.bucket, encryptionKey }),
    prefix: v.prefix,
    allowDelete: v.allow_delete,
    encryptionKey,
    workerMemoryMiB: v.worker_memory_mib,
    workerConcurrency: v.worker_concurrency,
    longStreams: v.long_streams && { cpu: v.task_cpu, memoryMiB: v.task_memory_mib, maxTasks: v.max_tasks },
    allowHosts: v.allow_hosts ?? [],
    onlyHosts: v.only_hosts,
    insecureHosts: v.insecure_hosts ?? [],
    credentials: v.secrets?.map((each) => ({ secret: secret(each), hosts: each.hosts })),
    datasets: v.datasets_file,
    variables: Object.fromEntries(Object.entries(v.variables ?? {}).map(([name, each]) => [name, secret(each)])),
    sourceBuckets: v.source_buckets?.map(({ bucket, prefix, kms_key_arn }) => ({
      bucket: Bucket.fromBucketName(stack, id(), bucket),
      prefix,
      encryptionKey: key(kms_key_arn),
    })),
    vpc:
      v.vpc &&
      Vpc.fromVpcAttributes(stack, id(), {
        vpcId: v.vpc.id,
        availabilityZones: ['a'],
        privateSubnetIds: v.vpc.subnet_ids,
      }),
    alarmTopic: v.alarm_topic_arn && Topic.fromTopicArn(stack, id(), v.alarm_topic_arn),
    logRetention: v.log_retention_days,
  });
  for (const [name, grant] of Object.entries(CALLERS)) rangehaul[grant](new ManagedPolicy(stack, name));
  // The one difference: with a worker's memory unknown, the API's function gets the least.
  rangehaul.node.findChild('Api').node.findChild('Handler').lambda.node.defaultChild.memorySize = 512;
  change(rangehaul);
  return readAssembly(app, stack);
}

/** A policy for each of the construct's `grant…` methods, such as ViewJobsPolicy for grantViewJobs. */
export const CALLERS = Object.fromEntries(
  Object.getOwnPropertyNames(Rangehaul.prototype)
    .filter((method) => method.startsWith('grant'))
    .map((method) => [`${method.slice('grant'.length)}Policy`, method]),
);
