// The inside of one function instance, on a thread of its own. See lambda-instances.ts.
import { parentPort, workerData } from 'node:worker_threads';

const realNow = Date.now;
Date.now = () => realNow() + workerData.skippedMs[0];

const { handler } = await import(workerData.moduleUrl);

parentPort.on('message', async ({ event, timeoutMs }) => {
  const deadline = performance.now() + timeoutMs;
  const context = { getRemainingTimeInMillis: () => Math.floor(deadline - performance.now()) };
  const outcome = await handler(event, context).then(
    (response) => ({ response }),
    (error) => ({ error: String(error) }),
  );
  // Whatever was logged reaches the other side first.
  process.stdout.write('', () => process.stderr.write('', () => parentPort.postMessage(outcome)));
});
parentPort.postMessage('ready');
