// Ways in which real origins break downloaders.
import { gzipSync } from 'node:zlib';
import { content, digest, MiB } from './bytes.js';
import { startOrigin } from './origin.js';

const FILE = content(16 * MiB + 12_345);
const NEXT_VERSION = content(FILE.length, 2);
const CORRUPT = Buffer.from(FILE).fill(0, 13 * MiB, 13 * MiB + 4);
const SMALL = content(70_000);
const SHA256 = `sha256:${digest('sha256', FILE)}`;
const REPR_DIGEST = { 'repr-digest': `sha-256=:${digest('sha256', FILE, 'base64')}:` };
const LOGIN_PAGE = '<!DOCTYPE html><html><head><title>Sign in</title></head><body>Sign in to continue</body></html>';
const NO_RANGES = { range: null, headers: { 'accept-ranges': null } };
const V2 = { etag: '"v2"', headers: { 'last-modified': 'Tue, 06 Jan 2026 10:00:00 GMT' } };

const isLater = (x) => x.range?.start > 0 && x.range.end - x.range.start > MiB / 2;
/** True for exactly one request: the first for a sizeable range that does not start the file. */
function firstLater(x) {
  if (!isLater(x) || x.state.struck) return false;
  x.state.struck = true;
  return true;
}
const lastByte = (x) => Math.min(x.range.end, x.file.length - 1);
const usedRanges = ({ log }) => log.filter(({ range }) => range?.start > 0).length >= 3;
const neverPlain = ({ log }) => log.every(({ range }) => range);
const fetchedAboutOnce = ({ stats }) => stats.bytes < 1.5 * FILE.length;

/**
 * Each has `serve`, and may have: `file` (what is served), `stored` (what must arrive, if that differs), `path`,
 * `request` (more fields), `fails` (the error code), `verified`, and `holds` (a check on the origin afterwards).
 * In `serve`, `x.reply(options)` sends the file, and `x.isAway` is true on the second host.
 */
export const AWKWARD_ORIGINS = {
  'behaves well': { serve: (x) => x.reply(), holds: usedRanges, verified: 'size' },

  'refuses HEAD': { serve: (x) => (x.req.method === 'HEAD' ? x.status(403) : x.reply()) },
  'does not advertise its ranges': { serve: (x) => x.reply({ headers: { 'accept-ranges': null } }), holds: usedRanges },
  'refuses any Range': { serve: (x) => (x.range ? x.status(403) : x.reply()) },
  'fails on any Range': { serve: (x) => (x.range ? x.status(500) : x.reply(NO_RANGES)) },
  'cuts the connection on any Range': { serve: (x) => (x.range ? x.res.destroy() : x.reply(NO_RANGES)) },
  'refuses every range but the first': { serve: (x) => (x.range?.start > 0 ? x.status(400) : x.reply()) },
  'has an empty file': { file: Buffer.alloc(0), serve: (x) => x.reply() },
  'has a link that works once': { serve: (x) => (x.count > 1 ? x.status(404) : x.reply(NO_RANGES)) },
  'has a link that works once, and claims ranges': {
    serve: (x) => (x.count > 1 ? x.status(404) : x.reply({ range: null })),
  },

  'has a link that works once, and sends it all as a range': {
    serve: (x) => (x.count > 1 ? x.status(404) : x.reply({ range: { start: 0, end: Infinity } })),
  },
  'fails on any Range, and cuts a stream once': {
    file: content(3 * MiB),
    serve: (x) => (x.range ? x.status(500) : x.reply(x.stats.bytes === 0 ? { stop: 'cut', after: MiB } : {})),
  },

  'advertises ranges and ignores them': { serve: (x) => x.reply({ range: null }) },
  'ignores the range of the probe alone': {
    serve: (x) => x.reply(x.count === 1 ? { range: null } : {}),
    holds: usedRanges,
  },
  'ignores one later range': { serve: (x) => x.reply(firstLater(x) ? { range: null } : {}) },
  'ignores every later range': { serve: (x) => x.reply(x.range?.start > 0 ? { range: null } : {}) },
  'caps its ranges': {
    serve: (x) => x.reply({ range: x.range && { ...x.range, end: Math.min(x.range.end, x.range.start + MiB / 2) } }),
  },
  'caps the ranges of a small file': {
    file: SMALL,
    serve: (x) => x.reply({ range: x.range && { ...x.range, end: Math.min(x.range.end, x.range.start + 9999) } }),
  },
  'starts ranges early': {
    serve: (x) => x.reply({ range: x.range && { ...x.range, start: x.range.start - (x.range.start % 300_000) } }),
  },
  'starts ranges late': { serve: (x) => x.reply({ range: x.range && { ...x.range, start: x.range.start + 1 } }) },
  'sends to the end whatever was asked': { serve: (x) => x.reply({ range: x.range && { ...x.range, end: Infinity } }) },
  'sends the slice under a 200': { serve: (x) => x.reply({ status: 200 }), holds: usedRanges },
  'sends the slice under a bare 200': { serve: (x) => x.reply({ status: 200, headers: { 'content-range': null } }) },
  'sends the slice under a bare 200 with no length': {
    serve: (x) => x.reply({ status: 200, headers: { 'content-range': null, 'content-length': null } }),
  },
  'sends the whole file under the Content-Range that was asked': {
    serve: (x) =>
      x.reply(
        x.range?.start > 0
          ? {
              range: null,
              status: 206,
              headers: {
                'content-length': null,
                'content-range': `bytes ${x.range.start}-${lastByte(x)}/${FILE.length}`,
              },
            }
          : {},
      ),
  },
  'spells Content-Range oddly': {
    serve: (x) =>
      x.reply({ headers: { 'content-range': x.range && `Bytes=${x.range.start} - ${lastByte(x)} / ${FILE.length}` } }),
    holds: usedRanges,
  },
  'does not know the total of its ranges': {
    serve: (x) => x.reply({ headers: { 'content-range': x.range && `bytes ${x.range.start}-${lastByte(x)}/*` } }),
  },
  'answers 416 to a range past the end': {
    file: SMALL,
    serve: (x) =>
      x.range?.end >= SMALL.length ? x.status(416, { 'content-range': `bytes */${SMALL.length}` }) : x.reply(),
  },
  'gives no length': {
    serve: (x) => x.reply({ range: null, etag: null, headers: { 'content-length': null, 'accept-ranges': null } }),
    verified: 'none',
  },

  'labels a tarball as gzip-encoded': {
    file: gzipSync(content(6 * MiB), { level: 1 }),
    path: '/data.tar.gz',
    serve: (x) => x.reply({ headers: { 'content-encoding': 'gzip' } }),
  },
  'unzips on the way out, and announces the stored hash': {
    serve: (x) =>
      x.reply({
        range: null,
        headers: {
          'content-length': null,
          'x-goog-stored-content-encoding': 'gzip',
          'x-goog-hash': `md5=${digest('md5', SMALL, 'base64')}`,
        },
      }),
  },

  'sends a page of no length in place of the first range': {
    request: { connections: 1 },
    serve(x) {
      if (x.count === 1) return x.reply({ stop: 'cut', after: 0 });
      return x.count <= 3 ? x.res.writeHead(200).write(LOGIN_PAGE, () => x.res.end()) : x.reply();
    },
    path: '/data',
  },
  'answers one range with a page': {
    serve: (x) => (firstLater(x) ? x.status(200, {}, LOGIN_PAGE) : x.reply()),
    holds: neverPlain,
  },
  'answers one range with a 404': { serve: (x) => (firstLater(x) ? x.status(404) : x.reply()), holds: neverPlain },
  'puts a useless Content-Range on a plain 200': {
    serve: (x) => x.reply({ range: null, headers: { 'content-range': `bytes 0-${FILE.length - 1}/*` } }),
  },
  'switches protocols': {
    fails: 'bad_response',
    serve: (x) => x.req.socket.write('HTTP/1.1 101 Switching\r\nUpgrade: x\r\nConnection: upgrade\r\n\r\n'),
  },

  'has a weak ETag': { serve: (x) => x.reply({ etag: 'W/"v1"' }), holds: usedRanges },
  'has an ETag that looks like an MD5': { serve: (x) => x.reply({ etag: `"${digest('md5', SMALL)}"` }) },
  'has an ETag for each backend, and a digest is given': {
    request: { checksum: SHA256 },
    serve: (x) => x.reply({ etag: `"node${x.count % 2}"` }),
    holds: usedRanges,
  },
  'has an ETag for each request, and no digest is given': { serve: (x) => x.reply({ etag: `"node${x.count}"` }) },
  'replaces the file midway': {
    stored: NEXT_VERSION,
    serve: (x) => x.reply(x.count <= 2 ? {} : { file: NEXT_VERSION, ...V2 }),
  },
  'replaces the file midway, with a digest given for the new one': {
    stored: NEXT_VERSION,
    request: { checksum: `sha256:${digest('sha256', NEXT_VERSION)}` },
    serve: (x) => x.reply(x.count <= 2 ? {} : { file: NEXT_VERSION, ...V2 }),
  },
  'replaces the file with a shorter one': { stored: SMALL, serve: (x) => x.reply(x.count <= 1 ? {} : { file: SMALL }) },
  'replaces a file that has no ranges or validators': {
    stored: NEXT_VERSION,
    serve(x) {
      const bare = { range: null, etag: null, headers: { 'accept-ranges': null, 'last-modified': null } };
      return x.reply(x.count === 1 ? { ...bare, stop: 'cut', after: 7 * MiB } : { ...bare, file: NEXT_VERSION });
    },
  },
  'gives an ETag only after the probe, and then replaces the file': {
    stored: NEXT_VERSION,
    request: { connections: 1 },
    serve: (x) =>
      x.reply({
        headers: { 'last-modified': null },
        ...([{ etag: null }, {}][x.count - 1] ?? { file: NEXT_VERSION, etag: '"v2"' }),
      }),
  },
  'belies the given checksum': {
    fails: 'checksum_mismatch',
    request: { checksum: SHA256 },
    serve: (x) => x.reply({ file: CORRUPT }),
  },
  'announces a checksum': { serve: (x) => x.reply({ headers: REPR_DIGEST }), verified: 'checksum' },
  'belies the checksum that it announces': {
    fails: 'checksum_mismatch',
    serve: (x) => x.reply({ file: CORRUPT, headers: REPR_DIGEST }),
  },
  'belies its checksum, and is to be believed': {
    file: CORRUPT,
    request: { ignoreAnnouncedChecksums: true },
    serve: (x) => x.reply({ headers: REPR_DIGEST }),
  },
  'announces a checksum on the redirect alone': {
    fails: 'checksum_mismatch',
    serve: (x) =>
      x.isAway
        ? x.reply({ file: CORRUPT })
        : x.status(302, { location: `${x.away}/blob`, 'x-linked-etag': `"${digest('sha256', FILE)}"` }),
  },
  'gives each range its own Content-MD5': {
    serve: (x) =>
      x.reply({
        headers: { 'content-md5': x.range && digest('md5', FILE.subarray(x.range.start, x.range.end + 1), 'base64') },
      }),
    verified: 'size',
  },

  'redirects to a target that expires': {
    serve(x) {
      if (!x.isAway) return x.status(302, { location: `${x.away}/blob?until=${x.count + 3}` });
      return x.count > Number(x.query.get('until')) && ++x.state.expired < 6
        ? x.status(403)
        : x.reply({ stop: 'cut', after: 2 * MiB });
    },
  },
  'redirects to a target that is good for one range': {
    serve(x) {
      if (!x.isAway) return x.status(302, { location: `${x.away}/blob?range=${x.req.headers.range}` });
      return x.query.get('range') === String(x.req.headers.range)
        ? x.reply({ stop: 'cut', after: MiB })
        : x.status(403);
    },
    holds: usedRanges,
  },
  'wants a token that its CDN refuses': {
    request: { headers: { authorization: 'Bearer example-token', 'x-api-key': 'k' } },
    serve(x) {
      const hasSecret = x.req.headers.authorization || x.req.headers['x-api-key'];
      if (x.isAway) return hasSecret ? x.status(400) : x.reply();
      return hasSecret ? x.status(302, { location: `${x.away}/blob` }) : x.status(401);
    },
  },
  'sets a cookie by redirecting to itself': {
    serve: (x) =>
      x.req.headers.cookie?.includes('seen=1')
        ? x.reply()
        : x.status(302, { location: x.req.url, 'set-cookie': 'seen=1; Path=/' }),
  },
  'redirects with raw UTF-8, relative to a second hop': {
    serve(x) {
      if (!x.isAway) return x.status(301, { location: `${x.away}/a/b/start` });
      if (x.path === '/a/b/start') return x.status(307, { location: Buffer.from('../dätä%20.bin').toString('latin1') });
      return x.req.url === '/a/d%C3%A4t%C3%A4%20.bin' ? x.reply() : x.status(404);
    },
  },
  'redirects for ever': { fails: 'redirect_loop', serve: (x) => x.status(302, { location: x.req.url }) },
  'redirects to a file: URL': { fails: 'bad_response', serve: (x) => x.status(302, { location: 'file:///data.bin' }) },
  'signs the spelling of its URL': {
    path: "/a%27b+c%2Fd/../{e}.bin?sig=x%2By%3A&q='1'",
    serve: (x) => (x.req.url === "/a%27b+c%2Fd/../{e}.bin?sig=x%2By%3A&q='1'" ? x.reply() : x.status(403)),
  },

  'asks for a wait': {
    serve(x) {
      x.state.opensAt ??= Date.now() + 1000;
      return Date.now() < x.state.opensAt ? x.status(429, { 'retry-after': '1' }, 'slow down') : x.reply();
    },
    holds: ({ log }) => log.filter(({ range }) => range?.start === 0).length <= 3,
  },
  'asks for a wait of a year': { fails: 'throttled', serve: (x) => x.status(503, { 'retry-after': '31536000' }) },
  'puts Retry-After on its successes': { serve: (x) => x.reply({ headers: { 'retry-after': '600' } }) },
  'forbids a third connection': { serve: (x) => (x.stats.active >= 2 ? x.status(403) : x.reply()), holds: usedRanges },
  'resets a third connection': { serve: (x) => (x.stats.active >= 2 ? x.res.destroy() : x.reply()), holds: neverPlain },
  'asks for a wait with a 403': {
    serve(x) {
      x.state.opensAt ??= Date.now() + 900;
      return Date.now() < x.state.opensAt ? x.status(403, { 'retry-after': '1' }) : x.reply();
    },
    holds: neverPlain,
  },
  'fails one request in three': {
    serve: (x) => (x.count % 3 === 1 ? x.status([500, 502, 503, 504][x.count % 4]) : x.reply()),
  },
  'stalls once in silence': { serve: (x) => x.reply(firstLater(x) ? { stop: 'stall', after: MiB / 4 } : {}) },
  'has one very slow connection': {
    serve: (x) => x.reply(firstLater(x) ? { rate: 5000 } : {}),
    holds: fetchedAboutOnce,
  },
  'cuts every half mebibyte': { serve: (x) => x.reply({ stop: 'cut', after: MiB / 2 }), holds: fetchedAboutOnce },
  'cuts once, and has no ranges': {
    serve: (x) => x.reply({ ...NO_RANGES, ...(x.count === 1 && { stop: 'cut', after: 7 * MiB }) }),
  },
  'ends a chunked range short': {
    serve: (x) => x.reply(firstLater(x) ? { stop: 'end', after: MiB / 4, headers: { 'content-length': null } } : {}),
  },
  'always cuts, and has no ranges': {
    fails: 'network',
    serve: (x) => x.reply({ ...NO_RANGES, stop: 'cut', after: MiB / 4 }),
  },

  'has no such file': {
    fails: 'not_found',
    serve: (x) => x.status(404, {}, 'gone'),
    holds: ({ stats }) => stats.requests <= 2,
  },
  'wants a login': { fails: 'unauthorized', serve: (x) => x.status(401), holds: ({ stats }) => stats.requests <= 2 },
  'answers 204': { fails: 'refused', serve: (x) => x.status(204) },
  'sends a login page as a 200': {
    fails: 'error_page',
    path: '/data.zip',
    serve: (x) => x.status(200, { 'content-type': 'text/html' }, LOGIN_PAGE),
  },
  'sends a login page that starts with a chunk of blank lines': {
    fails: 'error_page',
    serve: (x) => x.res.writeHead(200).write('\n\n', () => setTimeout(() => x.res.end(LOGIN_PAGE), 50)),
  },
  'sends a login page, gzipped': {
    fails: 'error_page',
    serve: (x) => x.status(200, { 'content-type': 'text/html', 'content-encoding': 'gzip' }, gzipSync(LOGIN_PAGE)),
  },
  'sends a page that is wanted': {
    file: Buffer.from(LOGIN_PAGE),
    request: { allowHtml: true },
    serve: (x) => x.reply({ headers: { 'content-type': 'text/html' } }),
  },
  'labels a binary file as HTML': { file: SMALL, serve: (x) => x.reply({ headers: { 'content-type': 'text/html' } }) },
  'answers with a bot challenge': {
    fails: 'refused',
    serve: (x) => x.status(202, { 'x-amzn-waf-action': 'challenge' }),
  },
  'does not speak HTTP': {
    fails: 'bad_response',
    serve: (x) => x.req.socket.end('HTTP/1.1 200 OK\r\nContent-Length: 1\r\nContent-Length: 2\r\n\r\nab'),
    holds: ({ stats }) => stats.requests <= 2,
  },
};

/** Starts a case on two hosts that share one state. Add `to` to the request, and compare what arrives with `expected`. */
export async function startAwkward({ serve, file = FILE, stored = file, path = '/data.bin', request }) {
  let away;
  const bind = (isAway) => (x) => {
    const reply = ({ file: bytes = file, ...options } = {}) => x.send(bytes, { rate: 24 * MiB, ...options });
    return serve(Object.assign(x, { isAway, away: away.url, file, reply }));
  };
  const origin = await startOrigin(bind(false));
  origin.state.expired = 0;
  away = await startOrigin(bind(true), { host: '127.0.0.2', shareWith: origin });
  return {
    origin,
    expected: stored,
    request: { url: origin.url + path, connections: 4, partSize: '5MiB', ...request },
    close() {
      origin.close();
      away.close();
    },
  };
}
