// Random access against an origin that takes 20 ms to answer each request.
import { type ChildProcess, fork } from 'node:child_process';
import { openRemote } from '../lib/index.js';
import { formatSize, GiB, MiB } from '../lib/units.js';

const ROUNDS = 3;
const GIGABIT = 125_000_000;
const LEAST_SPEED = 0.8;
/** The read-ahead, the sockets' buffers and what waits for the garbage collector. */
const CONSTANT_BYTES = 192 * MiB;

interface Figure {
  work: string;
  target: string;
  measured: string;
  met: boolean;
}

interface Reading {
  sizeBytes: number;
  durationMs: number;
  grownBytes: number;
}

function start<T>(script: string, args: string[] = []): Promise<[T, ChildProcess]> {
  const child = fork(new URL(script, import.meta.url), args, { execArgv: ['--import', 'tsx'] });
  return new Promise((resolve, reject) => {
    child.once('message', (message) => resolve([message as T, child]));
    child.once('close', (status) => reject(new Error(`${script} ended with status ${status}.`)));
  });
}

async function read(way: string, url: string, ...rest: string[]): Promise<Reading> {
  const [reading] = await start<Reading>('remote-reader.ts', [way, url, ...rest]);
  if (`/${reading.sizeBytes}` !== new URL(url).pathname)
    throw new Error(`${way} read ${reading.sizeBytes} bytes of ${url}.`);
  return reading;
}

/** The two take turns, and each is given its best round, so that a busy moment counts against neither. */
async function speed(work: string, way: string, url: string): Promise<Figure> {
  const best = { plain: 0, [way]: 0 };
  for (let round = 0; round < ROUNDS; round++) {
    for (const each of ['plain', way]) {
      const { sizeBytes, durationMs } = await read(each, url);
      best[each] = Math.max(best[each], sizeBytes / durationMs / 1000);
    }
  }
  const ratio = best[way] / best.plain;
  const measured = `${Math.floor(100 * ratio)}% (${Math.round(best[way])} MB/s against ${Math.round(best.plain)})`;
  return { work, target: `${100 * LEAST_SPEED}% of one plain GET`, measured, met: ratio >= LEAST_SPEED };
}

async function sharedRead(origin: string): Promise<Figure> {
  const requests = async (): Promise<number> => Number(await (await fetch(`${origin}/requests`)).text());
  const file = await openRemote(`${origin}/${GiB}`);
  const before = await requests();
  await Promise.all(Array.from({ length: 1000 }, (_, at) => file.read(500 * MiB + 16 * at, 16)));
  await file.close();
  const made = (await requests()) - before;
  return { work: '1,000 concurrent reads of one block', target: '1 request', measured: `${made}`, met: made === 1 };
}

async function memory(origin: string, sizeBytes: number, cacheBytes: number): Promise<Figure> {
  const { grownBytes } = await read('cursor', `${origin}/${sizeBytes}`, String(cacheBytes));
  return {
    work: `Memory to read ${formatSize(sizeBytes)} through a cache of ${formatSize(cacheBytes)}`,
    target: `the cache plus ${formatSize(CONSTANT_BYTES)}`,
    measured: `the cache plus ${formatSize(Math.max(0, grownBytes - cacheBytes))}`,
    met: grownBytes <= cacheBytes + CONSTANT_BYTES,
  };
}

export async function benchRemote(): Promise<Figure[]> {
  const [origin, child] = await start<string>('remote-origin.ts');
  try {
    return [
      await speed('A stream of 2 GiB, at loopback speed', 'stream', `${origin}/${2 * GiB}`),
      await speed(
        'A stream of 60 MiB, through the cache, at 1 Gbit/s',
        'stream',
        `${origin}/${60 * MiB}?rate=${GIGABIT}`,
      ),
      await speed('A cursor over 128 MiB, at 1 Gbit/s', 'cursor', `${origin}/${128 * MiB}?rate=${GIGABIT}`),
      await sharedRead(origin),
      await memory(origin, GiB / 4, 16 * MiB),
      await memory(origin, GiB, 16 * MiB),
      await memory(origin, GiB, 256 * MiB),
    ];
  } finally {
    child.disconnect();
  }
}
