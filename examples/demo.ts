// Moves a file from a throttled origin into S3 through the real Lambda handlers. Everything runs on loopback.
import { setTimeout as sleep } from 'node:timers/promises';
import { Progress } from '../lib/cli/progress.js';
import { hasEnded, type Job } from '../lib/job/job.js';
import { formatDuration, formatSize, MiB, SECOND } from '../lib/units.js';
import { content, digest } from '../test/support/bytes.js';
import { startLambdas } from '../test/support/lambdas.js';
import { startOrigin } from '../test/support/origin.js';

const SIZE_BYTES = 300 * MiB;
const BYTES_PER_SECOND = 3 * MiB;
const CONNECTIONS = 8;
const TO = 's3://bucket/demo/dataset.bin';

const file = content(SIZE_BYTES);
const expected = digest('sha256', file);
const origin = await startOrigin((exchange) => exchange.send(file, { rate: BYTES_PER_SECOND }));
const stack = await startLambdas();

async function follow(id: string): Promise<Job> {
  const progress = new Progress(process.stderr);
  for (let job = await stack.jobs.get(id); !hasEnded(job.state); job = await stack.jobs.get(id)) {
    progress.update(job);
    await sleep(250);
  }
  progress.end();
  return stack.ended(id);
}

try {
  const url = `${origin.url}/dataset.bin`;
  console.log(`From  ${url}: ${formatSize(SIZE_BYTES)}, at most ${formatSize(BYTES_PER_SECOND)}/s a connection`);
  console.log(`To    ${TO}, through the Lambda handlers on emulated S3, SQS and DynamoDB`);

  const startedAtMs = Date.now();
  const { id } = await stack.jobs.submit({ url, to: TO, checksum: `sha256:${expected}`, connections: CONNECTIONS });
  const job = await follow(id);
  const tookMs = Date.now() - startedAtMs;
  if (job.state !== 'succeeded') throw new Error(`The job ${job.state}: ${job.error?.message}`);

  const object = stack.s3.objects.get(TO);
  const actual = digest('sha256', object.bytes);
  if (actual !== expected) throw new Error(`The object's SHA-256 is ${actual}, and the source's is ${expected}.`);

  const workers = stack.invocations.filter(({ name }) => name === 'worker').length;
  const aloneMs = (SIZE_BYTES / BYTES_PER_SECOND) * SECOND;
  console.log(`Done  in ${formatDuration(tookMs)}; one connection would have taken ${formatDuration(aloneMs)}`);
  console.log(
    `      ${object.partSizes.length} parts, ${workers} workers, up to ${origin.stats.peak} connections at once`,
  );
  console.log(`      The stored object's SHA-256 matches the source's: ${actual}`);
} finally {
  origin.close();
  await stack.close();
}
