// A loopback HTTP origin that behaves well unless a test tells it otherwise.
import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import { setTimeout as sleep } from 'node:timers/promises';

export const MODIFIED = 'Mon, 05 Jan 2026 10:00:00 GMT';
const CHUNK = 64 * 1024;

/** One request, with the ways to answer it. `range` is as on the wire: both ends inclusive. */
class Exchange {
  constructor(origin, req, res) {
    Object.assign(this, { origin, req, res, state: origin.state, stats: origin.stats });
    this.count = ++origin.stats.requests;
    this.path = req.url.split('?')[0];
    this.query = new URLSearchParams(req.url.split('?')[1]);
    const [, first, last] = /^bytes=(\d+)-(\d*)$/.exec(req.headers.range ?? '') ?? [];
    this.range = first ? { start: Number(first), end: last ? Number(last) : Infinity } : null;
    origin.log.push({ url: req.url, headers: req.headers, range: this.range });
  }

  status(code, headers = {}, body = '') {
    this.res.writeHead(code, { 'content-length': Buffer.byteLength(body), ...headers }).end(body);
  }

  json(value, headers = {}) {
    this.status(200, { 'content-type': 'application/json', ...headers }, JSON.stringify(value));
  }

  /**
   * Serves `file` as RFC 9110 asks. Each option bends one thing: `range: null` ignores Range, a null header is left
   * out, a range that starts before `upTo` ends there, `rate` is in bytes a second, and `stop` ('cut', 'stall' or 'end') strikes after `after` bytes.
   */
  async send(file, { range = this.range, etag = '"v1"', headers = {}, status, upTo = 0, ...body } = {}) {
    if (etag && this.req.headers['if-none-match'] === etag) return this.status(304, { etag });
    if (range && range.start >= file.length) return this.status(416, { 'content-range': `bytes */${file.length}` });
    const start = range?.start ?? 0;
    const end = Math.min(file.length, range ? range.end + 1 : Infinity, range && start < upTo ? upTo : Infinity);
    const all = {
      'content-type': 'application/octet-stream',
      'content-length': end - start,
      'content-range': range && `bytes ${start}-${end - 1}/${file.length}`,
      'accept-ranges': 'bytes',
      'last-modified': MODIFIED,
      etag,
      ...headers,
    };
    this.res.writeHead(
      status ?? (range ? 206 : 200),
      Object.fromEntries(Object.entries(all).filter(([, value]) => value !== null)),
    );
    await this.#pour(file, start, end, body);
  }

  async #pour(file, start, end, { rate = Infinity, stop, after = Infinity }) {
    const { res, stats } = this;
    stats.peak = Math.max(stats.peak, ++stats.active);
    const closed = once(res, 'close').then(() => stats.active--);
    const began = performance.now();
    const length = Math.min(end - start, after);
    const step = Math.min(CHUNK, Math.ceil(rate / 8));
    res.flushHeaders();
    for (let sent = 0; sent < length && !res.destroyed; sent += step) {
      const early = began + (sent / rate) * 1000 - performance.now();
      if (early > 2) await sleep(early);
      const piece = file.subarray(start + sent, start + Math.min(length, sent + step));
      stats.bytes += piece.length;
      if (sent + piece.length >= end - start) return void res.end(piece);
      await Promise.race([new Promise((written) => res.write(piece, written)), closed]);
    }
    if (length === end - start || stop === 'end') res.end();
    else if (stop === 'cut') res.destroy();
  }
}

/**
 * `serve` is a function of the exchange, or an object of files by decoded path. `stats.bytes` counts the bodies of
 * files, `stats.peak` the most sent at once, and `log` has every request.
 */
export async function startOrigin(serve, { host = '127.0.0.1', tls, shareWith } = {}) {
  const { state = {}, log = [], stats = { requests: 0, bytes: 0, active: 0, peak: 0 } } = shareWith ?? {};
  const origin = { state, log, stats };
  const fromFiles = (x) => {
    const file = serve[decodeURIComponent(x.path)];
    return file === undefined ? x.status(404) : x.send(Buffer.isBuffer(file) ? file : Buffer.from(file));
  };
  const listener = (req, res) => (typeof serve === 'function' ? serve : fromFiles)(new Exchange(origin, req, res));
  const server = tls ? https.createServer(tls, listener) : http.createServer(listener);
  await once(server.listen(0, host), 'listening');
  origin.host = `${host}:${server.address().port}`;
  origin.url = `${tls ? 'https' : 'http'}://${origin.host}`;
  origin.close = () => server.close().closeAllConnections();
  return origin;
}
