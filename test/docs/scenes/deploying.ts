import { readFileSync } from 'node:fs';
import { onTestFinished } from 'vitest';
import { deploy } from '../../e2e/cloud/deploy.js';
import { synthesize } from '../cdk.js';
import { expectIdleCost } from '../idle-cost.js';
import { succeed } from '../reader.js';

export const scene = ({ reader }) => ({
  async 'the stack is deployed'() {
    const app = readFileSync('infra/app.ts', 'utf8').replace('./index.js', 'rangehaul/cdk');
    const { NODE_EXTRA_CA_CERTS } = reader.network;
    const cloud = await deploy(synthesize(app, { allowHosts: ['127.0.0.1'], environment: { NODE_EXTRA_CA_CERTS } }));
    onTestFinished(() => cloud.close().then(cloud.assertSound));
    await succeed(reader.type(`export AWS_ENDPOINT_URL=${cloud.gate.url}`));
    reader.standIns.push(['rangehaul-fetcherbucket-1a2b3c', cloud.template.all('AWS::S3::Bucket')[0].ref]);
    expectIdleCost('docs/operating.md', cloud.template);
  },
  synthesize: ({ text }) => synthesize(text.replace('rangehaul.yaml', `${reader.home}/$&`)),
  'synthesize, with a rangehaul': ({ text }) =>
    synthesize(`import { Rangehaul } from 'rangehaul/cdk'; const rangehaul = new Rangehaul(stack, 'Fetcher'); ${text}`),
});
