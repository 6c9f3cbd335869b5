import { CreateQueueCommand, SQSClient } from '@aws-sdk/client-sqs';
import { buildApp } from 'fauxqs';
import { clientOptions } from '../../lib/aws/sdk.js';
import { DUMMY_ACCOUNT } from './dynalite.js';

/** SQS on loopback. `sent` has every message that was offered: `{ queueUrl, body, groupId, delaySeconds, atMs }`. */
export async function startFauxqs() {
  const app = buildApp({ logger: false });
  const sent = [];
  app.addHook('preHandler', async ({ headers, body }, reply) => {
    if (!/\.SendMessage/.test(headers['x-amz-target'] ?? '')) return;
    for (const { MessageBody, MessageGroupId, DelaySeconds = 0 } of body.Entries ?? [body]) {
      // fauxqs itself accepts any delay.
      if (DelaySeconds > 900) return reply.status(400).send({ __type: 'InvalidParameterValue' });
      const queueUrl = body.QueueUrl;
      sent.push({ queueUrl, body: MessageBody, groupId: MessageGroupId, delaySeconds: DelaySeconds, atMs: Date.now() });
    }
  });
  const url = await app.listen({ port: 0, host: '127.0.0.1' });
  const client = new SQSClient({
    ...clientOptions(30_000),
    ...DUMMY_ACCOUNT,
    endpoint: url,
    useQueueUrlAsEndpoint: false,
  });
  return {
    url,
    client,
    sent,
    /** Gives the queue's `url`, whose host is never to be looked up: clients must be given an endpoint. */
    async createQueue(name, attributes = {}) {
      const { QueueUrl } = await client.send(new CreateQueueCommand({ QueueName: name, Attributes: attributes }));
      return { url: QueueUrl, arn: `arn:aws:sqs:us-east-1:000000000000:${name}` };
    },
    async close() {
      client.destroy();
      const closed = app.close();
      app.server.closeAllConnections();
      await closed;
    },
  };
}
