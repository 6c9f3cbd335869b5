import { DeleteMessageCommand, ReceiveMessageCommand } from '@aws-sdk/client-sqs';
import { describe, expect, it, onTestFinished } from 'vitest';
import { SqsQueue } from '../../lib/aws/sqs-queue.js';
import { systemClock } from '../../lib/clock.js';
import { decodeMessage } from '../../lib/job/messages.js';
import { ProcessQueue } from '../../lib/local/process-queue.js';
import { startFauxqs } from '../support/fauxqs.js';
import { until } from '../support/scratch.js';

/** Each gives the queue, and a function that gives all that has been delivered so far. */
const ADAPTERS = {
  async ProcessQueue() {
    const messages = [];
    const queue = new ProcessQueue(async (message) => void messages.push(message), systemClock);
    onTestFinished(() => queue.close());
    return { queue, delivered: () => messages };
  },
  async SqsQueue() {
    const sqs = await startFauxqs();
    onTestFinished(sqs.close);
    const { url: QueueUrl } = await sqs.createQueue('all');
    const urls = { coordinator: QueueUrl, worker: QueueUrl, finalizer: QueueUrl };
    const messages = [];
    const delivered = async () => {
      const { Messages = [] } = await sqs.client.send(new ReceiveMessageCommand({ QueueUrl, MaxNumberOfMessages: 10 }));
      for (const { Body, ReceiptHandle } of Messages) {
        messages.push(decodeMessage(Body));
        await sqs.client.send(new DeleteMessageCommand({ QueueUrl, ReceiptHandle }));
      }
      return messages;
    };
    return { queue: new SqsQueue(sqs.client, urls, systemClock), delivered };
  },
};

describe.each(Object.keys(ADAPTERS))('%s', (name) => {
  const close = (job) => ({ kind: 'close', job });

  it('delivers every message of a large send as it was given', async () => {
    const { queue, delivered } = await ADAPTERS[name]();
    const messages = [
      { kind: 'list', job: 'a' },
      { kind: 'parts', job: 'a', file: 0, attempt: 1, seat: 2 },
      { kind: 'commit', job: 'b', file: 7 },
      ...Array.from({ length: 23 }, (_, lane) => ({ kind: 'files', job: 'a', lane })),
    ];
    await queue.send([]);
    await queue.send(messages);
    await until(async () => (await delivered()).length >= messages.length);
    expect(await delivered()).toEqual(expect.arrayContaining(messages));
  });

  it('holds a delayed message back, and takes a delay of any length', async () => {
    const { queue, delivered } = await ADAPTERS[name]();
    await queue.send([close('tomorrow')], 86_400_000);
    await queue.send([close('soon')], 50);
    await until(async () => (await delivered()).length > 0);
    expect(await delivered()).toEqual([close('soon')]);
  });
});
