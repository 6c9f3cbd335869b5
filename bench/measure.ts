import { spawn } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { createReadStream, mkdirSync, readFileSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';

export const MiB = 2 ** 20;
export const GiB = 2 ** 30;

/** Runs a command to its end, and gives its wall time, its output and, if asked, its peak memory and CPU times. */
export async function timed([command, ...args], { env = {}, usageFile } = {}) {
  const argv = usageFile ? ['/usr/bin/time', '-f', '%M %U %S', '-o', usageFile, command, ...args] : [command, ...args];
  const startedAt = performance.now();
  const child = spawn(argv[0], argv.slice(1), { env: { ...process.env, ...env }, stdio: ['ignore', 'pipe', 'pipe'] });
  let output = '';
  for (const stream of [child.stdout, child.stderr]) {
    stream.on('data', (chunk) => {
      output = (output + chunk).slice(-4000);
    });
  }
  const [status] = await once(child, 'close');
  const seconds = (performance.now() - startedAt) / 1000;
  if (status !== 0) throw new Error(`${command} ${args.join(' ')} exited with ${status}:\n${output}`);
  if (!usageFile) return { seconds, output };
  const [peakKiB, userSeconds, systemSeconds] = readFileSync(usageFile, 'utf8').split(' ').map(Number);
  return { seconds, output, peakMiB: peakKiB / 1024, userSeconds, systemSeconds };
}

export const median = (values) => values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)];

/** Runs the contenders in turn, round after round, so that a drift in the machine's speed touches all alike. */
export async function race(rounds, contenders) {
  const results = [];
  for (let round = 0; round < rounds; round++) {
    const result = {};
    for (const [name, run] of Object.entries(contenders)) result[name] = await run();
    results.push(result);
  }
  return {
    results,
    seconds: (name, of = 'seconds') => `${median(results.map((result) => result[name][of])).toFixed(2)} s`,
    most: (name, of) => Math.max(...results.map((result) => result[name][of])),
    /** How many times as long the first took as the second: the median of the rounds' ratios. */
    ratio: (slower, faster, of = 'seconds') => median(results.map((result) => result[slower][of] / result[faster][of])),
  };
}

export async function sha256Of(chunks) {
  const hash = createHash('sha256');
  for await (const chunk of typeof chunks === 'string' ? createReadStream(chunks, { highWaterMark: MiB }) : chunks)
    hash.update(chunk);
  return hash.digest('hex');
}

/** Also writes out what the last run left in the page cache, which the next would otherwise pay for. */
export async function emptyFolder(parent, name) {
  const folder = join(parent, name);
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  await timed(['sync']);
  return folder;
}

export async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}
