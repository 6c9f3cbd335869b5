// One measurement of the random-access benchmark, run as a process of its own so that its memory is its own.
import { once } from 'node:events';
import http from 'node:http';
import { MemoryBlockCache, openRemote } from '../lib/index.js';

const [way, url, cacheBytes] = process.argv.slice(2);
const cache = cacheBytes ? new MemoryBlockCache({ maxBytes: Number(cacheBytes) }) : undefined;

async function count(chunks: AsyncIterable<Uint8Array>): Promise<number> {
  let sizeBytes = 0;
  for await (const chunk of chunks) sizeBytes += chunk.length;
  return sizeBytes;
}

async function read(from: string): Promise<number> {
  if (way === 'plain') return count((await once(http.get(from), 'response'))[0]);
  const file = await openRemote(from, { cache });
  try {
    if (way === 'stream') return await count(file.stream());
    const cursor = file.cursor();
    while ((await cursor.read(2 ** 18)).length > 0);
    return cursor.position;
  } finally {
    await file.close();
  }
}

// Loads and compiles the code, for both sides alike.
await read(new URL(`/${2 ** 20}`, url).href);
const rssBefore = process.memoryUsage.rss();
const startMs = performance.now();
const sizeBytes = await read(url);
const durationMs = performance.now() - startMs;
process.send({ sizeBytes, durationMs, grownBytes: process.resourceUsage().maxRSS * 1024 - rssBefore }, () =>
  process.exit(),
);
