// Proof that the tests of stack.test.ts can fail: each of these runs a job on a template that lacks one thing.
import { expect, onTestFinished, test } from 'vitest';
import { connectToApi } from '../../lib/aws/api-client.js';
import { assembly, ended, large, start } from './mirror.js';

const properties = (json, type, name) =>
  Object.entries(json.Resources).find(([id, { Type }]) => Type === type && id.includes(name))[1].Properties;

const deny = (name, action) => (json) => {
  for (const statement of properties(json, 'AWS::IAM::Policy', name).PolicyDocument.Statement) {
    statement.Action = [statement.Action].flat().filter((each) => each !== action);
  }
};

const unset = (name, variable) => (json) =>
  delete properties(json, 'AWS::Lambda::Function', name).Environment.Variables[variable];

test.each([
  [/WorkerRole\w+ is not allowed kms:GenerateDataKey/, deny('WorkerRole', 'kms:GenerateDataKey'), 'large.bin'],
  [/FinalizerRole\w+ is not allowed events:PutEvents/, deny('FinalizerRole', 'events:PutEvents'), 'absent.bin'],
  [
    /Coordinator\w+ cannot start: .*RANGEHAUL_ADDRESS_POLICY/,
    unset('Coordinator', 'RANGEHAUL_ADDRESS_POLICY'),
    'large.bin',
  ],
])('%s', async (fault, damage, file) => {
  const damaged = structuredClone(assembly);
  damage(damaged.json);
  const broken = await start(damaged);
  onTestFinished(broken.close);
  const { id } = await (await connectToApi({ api: broken.api.url }, {})).submit(large(file, 'first/'));
  await expect(ended(id, broken)).rejects.toThrow(fault);
});
