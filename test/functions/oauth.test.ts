import { ScanCommand } from '@aws-sdk/client-dynamodb';
import { expect, it, onTestFinished } from 'vitest';
import { content, MiB } from '../support/bytes.js';
import { startLambdas } from '../support/lambdas.js';
import { LIFETIME_MS, startOAuth } from '../support/oauth.js';
import { expectStored } from './stack.js';

const FILE = content(16 * MiB);

it("shares a secret's token between the functions, unreadably, and takes up a corrected secret at once", async () => {
  const oauth = await startOAuth((x) => x.send(FILE));
  const stack = await startLambdas({ secrets: [{ secret: 'login', hosts: [oauth.origin.url] }] });
  onTestFinished(stack.close);
  const request = { url: `${oauth.origin.url}/a.bin`, to: 's3://bucket/a.bin', partSize: '5MiB', ifExists: 'replace' };

  stack.aws.secrets.set('login', JSON.stringify({ ...oauth.person, password: 'hunter3' }));
  expect((await stack.run(request)).error).toEqual({
    code: 'unauthorized',
    message: expect.stringContaining('password'),
  });
  expect(oauth.requests.splice(0)).toEqual(['password']);

  stack.aws.secrets.set('login', JSON.stringify(oauth.person));
  expectStored(stack, await stack.run(request), FILE);
  expect(stack.invocations.filter(({ name }) => name === 'worker').length).toBeGreaterThan(1);
  await stack.skip(LIFETIME_MS);
  expectStored(stack, await stack.run(request), FILE);
  expect([oauth.requests, oauth.refusals]).toEqual([['password', 'refresh_token'], []]);

  const { Items } = await stack.dynamo.client.send(new ScanCommand({ TableName: 'ledger' }));
  const everything = JSON.stringify([Items, stack.logs, stack.aws.events]);
  expect(everything).toContain('sealed');
  for (const secret of ['hunter', ...oauth.issued.flatMap((each) => [each.access_token, each.refresh_token])])
    expect(everything).not.toContain(secret);
});
