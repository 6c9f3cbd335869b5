// Props whose values are known only at deployment.
import { Aws, CfnParameter } from 'aws-cdk-lib';
import { Bucket } from 'aws-cdk-lib/aws-s3';
import { expect, test } from 'vitest';
import { Settings } from '../../functions/settings.js';
import { Rangehaul } from '../../infra/index.js';
import { synthesize } from './synthesis.js';

function deployedWith(values, props) {
  const { template, fn } = synthesize((stack) => {
    const parameter = (id, type = 'String') => new CfnParameter(stack, id, { type });
    new Rangehaul(stack, 'Fetcher', {
      bucket: Bucket.fromBucketName(stack, 'Lake', 'lake'),
      ...props(parameter, stack),
    });
  }, values);
  return { template, settings: new Settings(fn('worker').Environment.Variables) };
}

test.each([
  ['raw', 'raw/'],
  ['raw/', 'raw/'],
  ['raw/daily', 'raw/daily/'],
  ['', ''],
])('the prefix "%s" is the folder "%s"', (Prefix, folder) => {
  const { template, settings } = deployedWith({ Prefix }, (parameter, stack) => {
    const prefix = parameter('Prefix').valueAsString;
    return { prefix, sourceBuckets: [{ bucket: Bucket.fromBucketName(stack, 'Exports', 'exports'), prefix }] };
  });
  expect(settings.grant).toBe(`s3://lake/${folder}`);
  expect(settings.sourceGrants).toEqual([`s3://exports/${folder}`]);
  const statements = template.all('AWS::IAM::Policy').flatMap(({ PolicyDocument }) => PolicyDocument.Statement);
  const written = statements.filter(({ Action }) => Action === 's3:PutObject').map(({ Resource }) => Resource);
  expect(written).toEqual(Array(3).fill(`arn:aws:s3:::lake/${folder}*`));
});

test.each([
  [
    ['a.internal', 'b.internal'],
    ['a.internal', 'b.internal'],
  ],
  [[''], []],
])('the list %j is the hosts %j', (Hosts, hosts) => {
  const { settings } = deployedWith({ Hosts }, (parameter) => {
    const list = parameter('Hosts', 'CommaDelimitedList').valueAsList;
    return { allowHosts: list, onlyHosts: list, insecureHosts: list };
  });
  expect(settings.addressPolicy).toEqual({ allow: hosts, only: hosts });
  expect(settings.insecureHosts).toEqual(hosts);
});

test("the deployment's name may be the stack's, and is otherwise what it has always been", () => {
  const named = deployedWith({ 'AWS::StackName': 'second-copy' }, () => ({ deploymentName: Aws.STACK_NAME }));
  expect(named.settings.deployment).toBe('second-copy');
  const { settings } = deployedWith({}, () => ({}));
  expect(settings.deployment).toBe('Mirror-Fetcher-70A9A947');
  expect(JSON.stringify(named.template.json)).not.toContain(settings.deployment);
});
