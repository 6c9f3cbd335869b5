// The props `datasets` and `variables`, and the grants on datasets.
import { mkdtempSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { FileSystem } from 'aws-cdk-lib';
import { AccountRootPrincipal, Role } from 'aws-cdk-lib/aws-iam';
import { Bucket } from 'aws-cdk-lib/aws-s3';
import { Secret } from 'aws-cdk-lib/aws-secretsmanager';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Rangehaul } from '../../infra/index.js';
import { ROUTES } from '../../lib/api/routes.js';
import { roleOf } from '../e2e/cloud/iam.js';
import { scratchDir } from '../support/scratch.js';
import { folder, newStack, synthesize, url } from './synthesis.js';

const path = join(folder, 'rangehaul.yaml');
const declare = (stack, text) => {
  writeFileSync(path, text);
  return new Rangehaul(stack, 'Fetcher', {
    bucket: Bucket.fromBucketName(stack, 'Bucket', 'my-data'),
    prefix: 'raw',
    datasets: path,
    variables: { HOOK: Secret.fromSecretNameV2(stack, 'Hook', 'hook') },
  });
};
const text = `\ufeff# Ours\r\ndatasets:\r\n  taxi:\r\n    url: ${url}\r\n    notify: \${HOOK}\r\n`;
const GRANTS = ['grantViewJobs', 'grantManageJobs', 'grantManageDatasets'];
const { template, fn, iam } = synthesize((stack) => {
  const rangehaul = declare(stack, text);
  for (const id of GRANTS) rangehaul[id](new Role(stack, id, { assumedBy: new AccountRootPrincipal() }));
});
const HANDLERS = ['coordinator', 'worker', 'finalizer', 'sweeper', 'api', 'dead-letter'];

test('the file goes as it is to the API and the sweeper, which alone may read the variables', () => {
  const [layer] = template.all('AWS::Lambda::LayerVersion');
  expect(HANDLERS.filter((name) => fn(name).Layers?.includes(layer.ref))).toEqual(['sweeper', 'api']);
  const inLayer = fn('api').Environment.Variables.RANGEHAUL_DATASETS_FILE.replace('/opt/', '');
  expect(readFileSync(join(template.assets[layer.Content.S3Key], inLayer), 'utf8')).toBe(text);
  const secret = 'arn:aws:secretsmanager:us-east-1:000000000000:secret:hook-AbCdEf';
  const mayRead = (name) => iam.allows(roleOf(fn(name).Role), 'secretsmanager:GetSecretValue', secret);
  expect(HANDLERS.filter(mayRead)).toEqual(['sweeper', 'api']);
});

test('the sweeper may write status files under the prefix, and do nothing else in the bucket', () => {
  const role = roleOf(fn('sweeper').Role);
  const mayWrite = (key) => iam.allows(role, 's3:PutObject', `arn:aws:s3:::my-data/${key}`);
  const own = ['raw/.rangehaul/status/a.json', 'raw/a/b/.rangehaul/status/a.json'];
  const others = ['raw/a.csv', 'raw/a/.rangehaul/report.jsonl', 'raw2/.rangehaul/status/a.json'];
  expect([...own, ...others].filter(mayWrite)).toEqual(own);
  expect(iam.actionsOf(role).filter((action) => action.startsWith('s3:'))).toEqual([
    's3:PutObject',
    's3:PutObjectTagging',
  ]);
});

test.each(['taxi', 'GET', 'PUT', 'runs', 'datasets'])(
  'each grant has its own routes, for a dataset named %s',
  (name) => {
    const api = `arn:aws:execute-api:us-east-1:000000000000:${template.all('AWS::ApiGatewayV2::Api')[0].ref}/$default`;
    const granted = GRANTS.map((grant) => {
      const role = template.all('AWS::IAM::Role').find(({ id }) => id.startsWith(grant)).id;
      const mayCall = ({ method, path }) =>
        iam.allows(role, 'execute-api:Invoke', `${api}/${method}${path.replace(/\{\w+\}/, name)}`);
      return ROUTES.filter(mayCall).map((route) => route.name);
    });
    const viewing = ['listJobs', 'getJob', 'listFiles', 'listChanges', 'listVersions', 'listDatasets', 'getDataset'];
    expect(granted.map((names) => new Set(names))).toEqual([
      new Set(viewing),
      new Set([...viewing, 'submitJob', 'pauseJob', 'resumeJob', 'cancelJob', 'runDataset']),
      new Set([...viewing, 'putDataset', 'deleteDataset']),
    ]);
  },
);

test.each([
  ['shedule: "@daily"', /shedule: .*schedule/],
  ['schedule: 61 * * * *', /schedule: .*not a cron expression/],
  [`ping: \${MONITOR}`, /ping: The variable MONITOR is not bound.*variables: \{ MONITOR: secret \}/],
  ['notify: https://example.org/hook', /notify: .*no secret/],
  ['delete: true', /delete: .*allowDelete/],
  ['insecure: true', /insecure: .*insecureHosts/],
  ['to: s3://my-data/cooked/', /to: .*only under s3:\/\/my-data\/raw\//],
  ['to: ../{dataset}/', /to: .*only under/],
])('%s fails at synthesis, with its line', (line, message) => {
  const file = `datasets:\n  good: { url: '${url}' }\n  bad:\n    source: https://example.org/data/\n    ${line}\n`;
  expect(() => declare(newStack(), file)).toThrow(new RegExp(`rangehaul.yaml:5: bad: ${message.source}`));
});

test('layers leave nothing in the temporary folder, also when one is refused', () => {
  const [temporary, stack] = [scratchDir(), newStack()];
  writeFileSync(path, 'datasets: {}');
  const mkdtemp = vi.spyOn(FileSystem, 'mkdtemp').mockImplementation((prefix) => mkdtempSync(join(temporary, prefix)));
  onTestFinished(() => mkdtemp.mockRestore());
  new Rangehaul(stack, 'Fetcher', { datasets: path, plugins: ['examples/ckan-plugin.mjs'] });
  expect(() => new Rangehaul(stack, 'Refused', { plugins: ['absent.mjs'] })).toThrow('does not exist');
  expect([mkdtemp.mock.calls.length, readdirSync(temporary)]).toEqual([3, []]);
});
