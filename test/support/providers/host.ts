// The servers in this folder answer as the dataset hosts are documented to, traps included. Each takes files as an
// object of contents by path, and may be changed through `state` while it runs.
import { digest } from '../bytes.js';
import { startOrigin } from '../origin.js';

export const TOKEN = 'secret-token';
export const gitOid = (bytes) => digest('sha1', Buffer.concat([Buffer.from(`blob ${bytes.length}\0`), bytes]));

export const encodePath = (path) => path.split('/').map(encodeURIComponent).join('/');
export const md5 = (bytes, encoding) => digest('md5', bytes, encoding);

/**
 * A host, and the other host that its downloads redirect to. That one refuses a token and HEAD, and with `bindRange`
 * any range but the one that the link was made for. `routes` are pairs of a path's pattern and its answer.
 */
export async function startHost(routes, state = {}) {
  const links = [];
  const store = await startOrigin(
    (x) => {
      const { bytes, range } = links[x.query.get('signature')];
      const { authorization, 'x-dataverse-key': key, range: asked } = x.req.headers;
      if (authorization || key) return x.status(400);
      if (x.req.method !== 'GET' || (range && range !== asked)) return x.status(403, {}, 'Auth failed: invalid range');
      return x.send(bytes, { etag: `"${digest('sha256', md5(bytes))}"` });
    },
    { host: '127.0.0.2' },
  );
  const host = await startOrigin((x) => {
    x.toStore = (bytes, { status = 302, headers, bindRange } = {}) => {
      const signature = links.push({ bytes, range: bindRange && x.req.headers.range }) - 1;
      x.status(status, { location: `${store.url}/blob?signature=${signature}`, ...headers });
    };
    if (x.state.intercept?.(x)) return;
    for (const [pattern, answer] of routes) {
      const match = pattern.exec(x.path);
      if (match) return answer(x, ...match.slice(1).map((part) => part && decodeURIComponent(part)));
    }
    x.status(404, {}, '{}');
  });
  Object.assign(host.state, state);
  const { close } = host;
  return Object.assign(host, { store, close: () => [close(), store.close()] });
}
