// The origin of the random-access benchmark, run as a process of its own.
// /N is a file of N bytes. With ?rate=R, all responses share one link of R bytes a second.
import http from 'node:http';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { content, MiB } from '../test/support/bytes.js';

const LATENCY_MS = 20;
const pattern = content(MiB);
let requests = 0;
let linkFreeAtMs = 0;

async function* bytes(start: number, end: number, rate: number) {
  for (let position = start; position < end; ) {
    const piece = pattern.subarray(position % MiB, (position % MiB) + Math.min(end - position, MiB / 4));
    linkFreeAtMs = Math.max(linkFreeAtMs, performance.now() - 5) + (piece.length / rate) * 1000;
    if (linkFreeAtMs > performance.now() + 1) await sleep(linkFreeAtMs - performance.now());
    position += piece.length;
    yield piece;
  }
}

const server = http.createServer(async (req, res) => {
  const { pathname, searchParams } = new URL(req.url, 'http://origin');
  if (pathname === '/requests') return void res.end(String(requests));
  requests++;
  await sleep(LATENCY_MS);
  const size = Number(pathname.slice(1));
  const [, first, last] = /^bytes=(\d+)-(\d+)$/.exec(req.headers.range ?? '') ?? [];
  const [start, end] = first ? [Number(first), Math.min(size, Number(last) + 1)] : [0, size];
  const range = first ? { 'content-range': `bytes ${start}-${end - 1}/${size}` } : {};
  res.writeHead(first ? 206 : 200, { 'content-length': end - start, etag: '"1"', ...range });
  const body = bytes(start, end, Number(searchParams.get('rate') ?? Infinity));
  await pipeline(Readable.from(body, { highWaterMark: 1 }), res).catch(() => {});
});

server.listen(0, '127.0.0.1', () => process.send(`http://127.0.0.1:${server.address().port}`));
process.on('disconnect', () => process.exit());
