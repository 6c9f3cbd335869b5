import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { App, CfnParameter, Duration, Stack, TimeZone } from 'aws-cdk-lib';
import { Vpc } from 'aws-cdk-lib/aws-ec2';
import { EventBus } from 'aws-cdk-lib/aws-events';
import { Key } from 'aws-cdk-lib/aws-kms';
import { Bucket } from 'aws-cdk-lib/aws-s3';
import { ScheduleExpression } from 'aws-cdk-lib/aws-scheduler';
import { Secret } from 'aws-cdk-lib/aws-secretsmanager';
import { Topic } from 'aws-cdk-lib/aws-sns';
import { QueryLanguage, TaskInput } from 'aws-cdk-lib/aws-stepfunctions';
import { describe, expect, test } from 'vitest';
import { Rangehaul, RangehaulJob, RangehaulTask } from '../../infra/index.js';
import { ROUTES } from '../../lib/api/routes.js';
import { roleOf } from '../e2e/cloud/iam.js';
import { readAssembly, Template } from '../e2e/cloud/template.js';
import { DAILY, fullStack } from './stacks.js';
import { folder, newStack, synthesize, url } from './synthesis.js';

describe('by default', () => {
  const { template, fn, iam } = synthesize((stack) => new Rangehaul(stack, 'Fetcher'));
  const functions = template.all('AWS::Lambda::Function');

  test('the table and the bucket keep their logical ids, or an upgrade would replace them', () => {
    expect(template.all('AWS::DynamoDB::Table').map(({ id }) => id)).toEqual(['FetcherEngineLedger2D55795D']);
    expect(template.all('AWS::S3::Bucket').map(({ id }) => id)).toEqual(['FetcherBucketC7F5E84D']);
  });

  test('the bucket outlives the stack, a rollback too, and aborts old uploads, and rows expire', () => {
    const [bucket] = template.all('AWS::S3::Bucket');
    expect(template.json.Resources[bucket.id].DeletionPolicy).toBe('Retain');
    expect(bucket.LifecycleConfiguration.Rules[0].AbortIncompleteMultipartUpload.DaysAfterInitiation).toBe(31);
    expect(template.all('AWS::DynamoDB::Table')[0].TimeToLiveSpecification).toEqual({
      AttributeName: 'expiresAt',
      Enabled: true,
    });
  });

  test('functions suit a new account, and each has its own role and a log that expires', () => {
    expect([fn('worker').MemorySize, fn('coordinator').MemorySize]).toEqual([2048, 2048]);
    expect(new Set(functions.map(({ Role }) => Role)).size).toBe(6);
    for (const each of functions) {
      expect(each).toMatchObject({ Runtime: 'nodejs24.x', Architectures: ['arm64'] });
      expect([each.ReservedConcurrentExecutions, each.VpcConfig]).toEqual([undefined, undefined]);
    }
    expect(template.all('AWS::Logs::LogGroup').map((group) => group.RetentionInDays)).toEqual(Array(7).fill(30));
  });

  test('each queue outwaits its function, which may queue its own successor', () => {
    const mappings = template.all('AWS::Lambda::EventSourceMapping');
    const queues = template.all('AWS::SQS::Queue');
    expect(mappings).toHaveLength(queues.length);
    for (const mapping of mappings) {
      const consumer = functions.find(({ ref }) => ref === mapping.FunctionName);
      const queue = queues.find(({ arn }) => arn === mapping.EventSourceArn);
      expect(mapping).toMatchObject({ BatchSize: 1, FunctionResponseTypes: ['ReportBatchItemFailures'] });
      expect(consumer.RecursiveLoop).toBe('Allow');
      expect(queue.VisibilityTimeout).toBeGreaterThan(consumer.Timeout);
      expect(queue.RedrivePolicy === undefined).toBe(consumer.Handler === 'dead-letter.handler');
    }
  });

  test('crashes and failed steps raise an alarm within five minutes, and so in ten does a sweeper that never runs', () => {
    const alarm = (id) =>
      template.all('AWS::CloudWatch::Alarm').find((each) => each.AlarmDescription.includes(`See ${id} `));
    const stats = alarm('Broken').Metrics.flatMap(({ MetricStat }) => MetricStat ?? []);
    expect(stats.map(({ Metric, Period }) => `${Metric.MetricName} ${Period}`)).toEqual([
      ...Array(5).fill('Errors 60'),
      'StepsFailed 60',
    ]);
    expect(alarm('Broken')).toMatchObject({ EvaluationPeriods: 5, DatapointsToAlarm: 3, Threshold: 1 });
    expect(alarm('SweeperSilent')).toMatchObject({
      MetricName: 'Invocations',
      Dimensions: [{ Value: fn('sweeper').ref }],
      ComparisonOperator: 'LessThanThreshold',
      TreatMissingData: 'breaching',
      Period: 60,
      EvaluationPeriods: 10,
    });
  });

  test('every route needs IAM', () => {
    const routes = template.all('AWS::ApiGatewayV2::Route').map((route) => [route.RouteKey, route.AuthorizationType]);
    expect(routes).toEqual(ROUTES.map(({ method, path }) => [`${method} ${path}`, 'AWS_IAM']));
  });

  test('the API may read pointers and manifests, and no other object', () => {
    const role = roleOf(fn('api').Role);
    const mayRead = (key) => iam.allows(role, 's3:GetObject', `${template.all('AWS::S3::Bucket')[0].arn}/${key}`);
    const own = ['_current.json', 'a/b/_current.json', '.rangehaul/versions/1.jsonl', 'a/.rangehaul/versions/1.jsonl'];
    const others = ['a/version=1/a.csv', 'a/my_current.json', 'a/.rangehaul/report.jsonl'];
    expect([...own, ...others].filter(mayRead)).toEqual(own);
    expect(iam.actionsOf(role).filter((action) => action.startsWith('s3:'))).toEqual(['s3:GetObject', 's3:ListBucket']);
  });

  test('only the engine and the API reach the bucket, and nothing may delete from it', () => {
    const reaches = (each) => iam.actionsOf(roleOf(each.Role)).some((action) => action.startsWith('s3:'));
    expect(functions.filter(reaches).map(({ Handler }) => Handler)).toEqual([
      'coordinator.handler',
      'worker.handler',
      'finalizer.handler',
      'sweeper.handler',
      'api.handler',
    ]);
    expect(
      functions
        .flatMap((each) => iam.actionsOf(roleOf(each.Role)))
        .filter((action) => /\*|s3:Delete|states:/.test(action)),
    ).toEqual([]);
  });
});

test('props reach the resources that they are for, and docs/operating.md explains every alarm', () => {
  const { template, fn, iam } = synthesize((stack) => {
    const rangehaul = new Rangehaul(stack, 'Fetcher', {
      bucket: Bucket.fromBucketName(stack, 'Bucket', 'my-data'),
      prefix: 'raw/mirror',
      workerMemoryMiB: 3008,
      workerConcurrency: 5,
      credentials: [{ secret: Secret.fromSecretNameV2(stack, 'Token', 'hf-secret'), hosts: ['huggingface.co'] }],
      onlyHosts: ['*.example.org'],
      environment: { HF_ENDPOINT: 'https://hub.example.org' },
      vpc: Vpc.fromVpcAttributes(stack, 'Vpc', {
        vpcId: 'vpc-12345678',
        availabilityZones: ['us-east-1a'],
        privateSubnetIds: ['subnet-12345678'],
        privateSubnetRouteTableIds: ['rtb-12345678'],
      }),
      eventBus: EventBus.fromEventBusName(stack, 'Bus', 'data'),
      alarmTopic: new Topic(stack, 'Topic'),
      insecureHosts: ['old.example.org'],
    });
    rangehaul.addSchedule('Nightly', {
      schedule: ScheduleExpression.cron({ hour: '4', minute: '0', timeZone: TimeZone.ASIA_TOKYO }),
      request: { url, insecure: true, timeout: '20m' },
      staleAfter: Duration.days(7),
    });
    expect(rangehaul.metricBytesStored()).toMatchObject({
      namespace: 'Rangehaul',
      metricName: 'BytesStored',
      statistic: 'Sum',
    });
  });
  expect(template.all('AWS::S3::Bucket')).toEqual([]);
  const [index] = template.all('AWS::SecretsManager::Secret');
  expect(fn('worker')).toMatchObject({ MemorySize: 3008, VpcConfig: { SubnetIds: ['subnet-12345678'] } });
  expect(fn('sweeper')).toMatchObject({
    VpcConfig: { SubnetIds: ['subnet-12345678'] },
    Environment: { Variables: { RANGEHAUL_ADDRESS_POLICY: '{"only":["*.example.org"]}' } },
  });
  expect(fn('worker').Environment.Variables).toMatchObject({
    HF_ENDPOINT: 'https://hub.example.org',
    RANGEHAUL_GRANT: 's3://my-data/raw/mirror/',
    RANGEHAUL_ADDRESS_POLICY: '{"only":["*.example.org"]}',
    RANGEHAUL_INSECURE_HOSTS: '["old.example.org"]',
    RANGEHAUL_SECRETS: index.ref,
  });
  expect(index.SecretString).toBe('[{"secret":"hf-secret","hosts":["huggingface.co"]}]');
  expect(fn('finalizer').Environment.Variables.RANGEHAUL_EVENT_BUS).toMatch(/event-bus\/data$/);
  expect(template.all('AWS::Lambda::EventSourceMapping')[1].ScalingConfig).toEqual({ MaximumConcurrency: 5 });
  expect(JSON.parse(template.all('AWS::Scheduler::Schedule')[0].Target.Input).timeZone).toBe('Asia/Tokyo');

  const mayWrite = (key) => iam.allows(roleOf(fn('worker').Role), 's3:PutObject', `arn:aws:s3:::my-data/${key}`);
  expect(['raw/mirror/a', 'raw/mirror2/a', 'a'].map(mayWrite)).toEqual([true, false, false]);
  const secret = 'arn:aws:secretsmanager:us-east-1:000000000000:secret:hf-secret-AbCdEf';
  const mayRead = (handler) => iam.allows(roleOf(fn(handler).Role), 'secretsmanager:GetSecretValue', secret);
  expect(['coordinator', 'worker', 'finalizer', 'sweeper', 'api'].filter(mayRead)).toEqual(['coordinator', 'worker']);

  const alarms = template.all('AWS::CloudWatch::Alarm');
  expect(alarms.map(({ AlarmActions }) => AlarmActions.length)).toEqual(Array(12).fill(1));
  const explained = [...readFileSync('docs/operating.md', 'utf8').matchAll(/^\| `(\w+)` +\|/gm)].map(([, id]) => id);
  expect(alarms.map(({ AlarmDescription }) => /See (\w+) in/.exec(AlarmDescription)[1])).toEqual(explained);
});

test('with 512 MiB for workers no function has more, whatever the stack is used for', () => {
  const { app, stack } = fullStack(folder, 'https://example.org', { workerMemoryMiB: 512 });
  const sizes = new Template(readAssembly(app, stack))
    .all('AWS::Lambda::Function')
    .map((each) => each.MemorySize ?? 128);
  expect([sizes.length > 10, Math.max(...sizes)]).toEqual([true, 512]);
});

test('the roles take grants, and every function that writes is told the key and the addressing', () => {
  const key = 'arn:aws:kms:us-east-1:000000000000:key/k';
  const { fn, iam } = synthesize((stack) => {
    const encryptionKey = Key.fromKeyArn(stack, 'Key', key);
    const { roles } = new Rangehaul(stack, 'Fetcher', { encryptionKey, s3Addressing: 'virtual' });
    for (const [name, role] of Object.entries(roles)) Bucket.fromBucketName(stack, name, name).grantRead(role);
  });
  for (const name of ['coordinator', 'worker', 'finalizer', 'sweeper']) {
    const { Role, Environment } = fn(name);
    expect(iam.allows(roleOf(Role), 's3:GetObject', `arn:aws:s3:::${name}/a`)).toBe(true);
    expect(Environment.Variables).toMatchObject({ RANGEHAUL_KMS_KEY: key, RANGEHAUL_S3_ADDRESSING: 'virtual' });
  }
});

test('a source bucket may be read by those who fetch, under its prefix alone', () => {
  const { fn, iam, template } = synthesize((stack) => {
    const bucket = Bucket.fromBucketName(stack, 'Vendor', 'vendor');
    new Rangehaul(stack, 'Fetcher', { sourceBuckets: [{ bucket, prefix: 'out' }] });
  });
  const allows = (name, action, key) => iam.allows(roleOf(fn(name).Role), `s3:${action}`, `arn:aws:s3:::vendor${key}`);
  for (const name of ['coordinator', 'worker']) {
    expect(fn(name).Environment.Variables.RANGEHAUL_SOURCE_GRANTS).toBe('["s3://vendor/out/"]');
    expect(['/out/a', '/outer/a'].map((key) => allows(name, 'GetObject', key))).toEqual([true, false]);
    expect([allows(name, 'PutObject', '/out/a'), allows(name, 'ListBucket', '')]).toEqual([false, false]);
  }
  expect([allows('api', 'GetObject', '/out/a'), allows('finalizer', 'GetObject', '/out/a')]).toEqual([false, false]);
  expect(template.all('AWS::IAM::Policy').flatMap(({ PolicyDocument }) => PolicyDocument.Statement)).toContainEqual({
    Effect: 'Allow',
    Action: 's3:ListBucket',
    Resource: 'arn:aws:s3:::vendor',
    Condition: { StringLike: { 's3:prefix': 'out/*' } },
  });
});

test('a bucket that is known to be in another region gets a warning with the price', () => {
  const warnings = (region) => {
    const stack = new Stack(new App({ outdir: folder }), 'Mirror', { env: { region: 'us-east-1' } });
    const bucket = Bucket.fromBucketAttributes(stack, 'Bucket', { bucketName: 'my-data', region });
    const { metadata } = new Rangehaul(stack, 'Fetcher', { bucket }).node;
    return metadata.filter(({ type }) => type === 'aws:cdk:warning').map(({ data }) => data);
  };
  expect(warnings('eu-west-1')).toEqual([expect.stringMatching(/my-data is in eu-west-1.*\$0\.02 a GB/)]);
  expect(warnings('us-east-1')).toEqual([]);
});

test('two deployments share a stack, and another stack can use one without a cycle', () => {
  const stack = newStack();
  const [rangehaul] = ['One', 'Two'].map((id) => new Rangehaul(stack, id));
  const other = new Stack(stack.node.root, 'Consumer');
  new RangehaulJob(other, 'Data', { rangehaul, request: { url, to: new CfnParameter(other, 'To').valueAsString } });
  const assembly = stack.node.root.synth();
  expect(assembly.getStackByName('Consumer').dependencies.map(({ id }) => id)).toContain('Mirror');
  const resources = Object.values(assembly.getStackByName('Mirror').template.Resources);
  expect(
    new Set(resources.map(({ Properties }) => Properties?.Environment?.Variables.RANGEHAUL_DEPLOYMENT).filter(Boolean))
      .size,
  ).toBe(2);
});

test('a task takes its whole request from the input, in JSONPath or in JSONata', () => {
  const stack = newStack();
  const rangehaul = new Rangehaul(stack, 'Fetcher');
  const state = (id, props) => stack.resolve(new RangehaulTask(stack, id, { rangehaul, ...props }).toStateJson());
  expect(state('Path', { request: TaskInput.fromJsonPathAt('$.request') }).Parameters.Payload).toEqual({
    'request.$': '$.request',
    'taskToken.$': '$$.Task.Token',
  });
  const request = { url: '{% $states.input.url %}' };
  expect(state('Ata', { request, queryLanguage: QueryLanguage.JSONATA }).Arguments.Payload).toEqual({
    request,
    taskToken: '{% $states.context.Task.Token %}',
  });
});

const bound = (stack, id, ...hosts) => ({ secret: new Secret(stack, id), hosts });
const typescript = join(folder, 'plugin.ts');
writeFileSync(typescript, '');

test.each([
  [/workerMemoryMiB: .*512 to 10240/, () => ({ workerMemoryMiB: 511 })],
  [/s3Addressing: .*path or virtual/, () => ({ s3Addressing: 'host' })],
  [/deploymentName: /, () => ({ deploymentName: 'two words' })],
  [/workerConcurrency: .*2 to 1000/, () => ({ workerConcurrency: 1 })],
  [/workerConcurrency: .*not NaN/, () => ({ workerConcurrency: Number.NaN })],
  [/bucket: .*fromBucketName/, () => ({ bucket: 'my-data' })],
  [/prefix: .*without s3:\/\//, () => ({ prefix: 's3://my-data/raw/' })],
  [/prefix: .*leading slash/, () => ({ prefix: '/raw' })],
  [/prefix: .*wildcards/, () => ({ prefix: 'raw*' })],
  [/allowHosts.1: .*10.0.0.0\/8/, () => ({ allowHosts: ['a.internal', '10.0.0.0/33'] })],
  [/onlyHosts: .*Leave it out/, () => ({ onlyHosts: [] })],
  [/onlyHosts.0: /, () => ({ onlyHosts: ['https://example.org'] })],
  [/vpcSubnets: /, () => ({ vpcSubnets: {} })],
  [/credentials.0.hosts: Name the hosts/, (stack) => ({ credentials: [bound(stack, 'A')] })],
  [/credentials.0.hosts.0: .*wildcard/, (stack) => ({ credentials: [bound(stack, 'A', '*.example.org')] })],
  [
    /credentials.1.hosts.0: .*two secrets/,
    (stack) => ({ credentials: [bound(stack, 'A', 'a.org'), bound(stack, 'B', 'a.org')] }),
  ],
  [/environment.HF_TOKEN: .*Secrets Manager/, () => ({ environment: { HF_TOKEN: 'x' } })],
  [/environment.RANGEHAUL_GRANT: /, () => ({ environment: { RANGEHAUL_GRANT: 's3://other/' } })],
  [/4 KB/, () => ({ allowHosts: Array.from({ length: 200 }, (_, index) => `host-${index}.corp.example`) })],
  [/datasets: absent.yaml is not a file/, () => ({ datasets: 'absent.yaml' })],
  [/datasets: Give the path/, () => ({ datasets: { taxi: { url } } })],
  [/variables.A-B: Use letters/, (stack) => ({ variables: { 'A-B': new Secret(stack, 'A') } })],
  [/variables.HOOK: Give a secret/, () => ({ variables: { HOOK: 'https://example.org/hook' } })],
  [/plugins.0: .*does not exist/, () => ({ plugins: ['absent.mjs'] })],
  [/plugins.0: .*Nothing is compiled/, () => ({ plugins: [typescript] })],
])('bad props fail at synthesis: %s', (message, props) => {
  const stack = newStack();
  expect(() => new Rangehaul(stack, 'Fetcher', props(stack))).toThrow(new RegExp(`^Mirror/Fetcher.*${message.source}`));
});

describe('a bad request fails at synthesis', () => {
  const stack = newStack();
  const rangehaul = new Rangehaul(stack, 'Fetcher', {
    bucket: Bucket.fromBucketName(stack, 'Bucket', 'my-data'),
    prefix: 'raw/',
  });
  const late = new CfnParameter(stack, 'Late').valueAsString;

  test.each([
    [/chekcsum: There is no such field/, { url, chekcsum: late }],
    [/connections: /, { url: late, connections: 0 }],
    [/url: Give exactly one/, {}],
    [/to: .*only under s3:\/\/my-data\/raw\//, { url, to: 's3://my-data/cooked/' }],
    [/to: .*only under/, { url: late, to: '../' }],
    [/keep: .*allowDelete/, { url, versioned: true, keep: 2 }],
    [/keep: .*not allowed to delete/, { url, versioned: true, keep: late }],
    [/copyCurrent: .*allowDelete/, { url, versioned: true, copyCurrent: true }],
    [/to: .*writes only under/, { rollback: late, to: '../' }],
    [/source: .*no local file/, { source: './list.txt' }],
    [/headers.Authorization: .*Secrets Manager/, { url, headers: { Authorization: 'Bearer x' } }],
    [/files.0.url: .*Secrets Manager/, { files: [{ url: 'https://me:pw@example.org/a' }] }],
    [/request: .*give its URL as source/, { files: Array(10_000).fill({ url }) }],
  ])('%s', (message, request) => {
    const id = message.source.replace(/\W/g, '');
    expect(() => rangehaul.addSchedule(id, { schedule: DAILY, request })).toThrow(message);
    expect(() => new RangehaulTask(stack, `Task${id}`, { rangehaul, request })).toThrow(message);
    expect(() => new RangehaulJob(stack, `Job${id}`, { rangehaul, request })).toThrow(message);
  });

  test('and so does a bad schedule', () => {
    const add = (schedule, to) => () => rangehaul.addSchedule('Nightly', { schedule, request: { url, to } });
    expect(add('rate(1 day)')).toThrow(/Nightly: schedule: Give a ScheduleExpression/);
    expect(add(ScheduleExpression.cron({ minute: '0', timeZone: TimeZone.of('Mars/Olympus') }))).toThrow(
      'not a time zone',
    );
    expect(add(DAILY, '{date:yyyy}/')).toThrow(/to: .*not a date placeholder/);
  });
});

describe('deleting and staleness', () => {
  const request = { source: 'https://example.org/data/', delete: true };

  test('refuses a request that deletes, unless the stack allows that', () => {
    const rangehaul = new Rangehaul(newStack(), 'Fetcher');
    expect(() => rangehaul.addSchedule('Nightly', { schedule: DAILY, request })).toThrow(/delete: .*allowDelete/);
    expect(() =>
      rangehaul.addSchedule('Other', { schedule: DAILY, request: { url: request.source }, staleAfter: 7 }),
    ).toThrow(/staleAfter/);
  });

  test('lets the finalizer alone delete, under the prefix, and watches a schedule that stays the same', () => {
    const { template, fn, iam } = synthesize((stack) => {
      const rangehaul = new Rangehaul(stack, 'Fetcher', {
        allowDelete: true,
        bucket: Bucket.fromBucketName(stack, 'Bucket', 'my-data'),
        prefix: 'raw',
      });
      rangehaul.addSchedule('Nightly', { schedule: DAILY, request, staleAfter: Duration.days(30) });
    });
    const mayDelete = ([handler, key]) =>
      iam.allows(roleOf(fn(handler).Role), 's3:DeleteObject', `arn:aws:s3:::my-data/${key}`);
    const asked = [
      ['finalizer', 'raw/a'],
      ['finalizer', 'a'],
      ['coordinator', 'raw/a'],
      ['worker', 'raw/a'],
    ];
    expect([asked.map(mayDelete), fn('api').Environment.Variables.RANGEHAUL_ALLOW_DELETE]).toEqual([
      [true, false, false, false],
      'true',
    ]);
    expect(template.all('AWS::CloudWatch::Alarm').at(-1)).toMatchObject({
      MetricName: 'UnchangedSeconds',
      Dimensions: expect.arrayContaining([{ Name: 'schedule', Value: 'Nightly' }]),
      Threshold: 30 * 86_400,
      TreatMissingData: 'ignore',
    });
  });
});
