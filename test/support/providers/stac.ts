import { json } from 'node:stream/consumers';
import { digest } from '../bytes.js';
import { startOrigin } from '../origin.js';

export const stac = (type, id, more) => ({ type, stac_version: '1.0.0', id, links: [], ...more });
export const link = (rel, href, more) => ({ rel, href, ...more });

/**
 * An API whose `collections` have these item ids, two to a page. Each item has one asset, whose content is its path.
 * `state.paging` is how pages are linked: by GET, by a whole POST, or by a POST that is merged.
 */
export function startStacApi(collections, state = {}) {
  const itemOf = (x, collection, id) => {
    const path = `/data/${collection}/${id}.tif`;
    const asset = { href: x.origin.url + path, 'file:checksum': `1220${digest('sha256', path)}` };
    return stac('Feature', id, { collection, assets: { image: asset } });
  };
  const page = (x, key, all, { token = 0, filter }) => {
    const [next, href] = [Number(token) + 2, x.origin.url + x.path];
    const post = x.state.paging === 'merge' && filter ? { merge: true } : { body: { filter: 'all' } };
    const how = x.state.paging
      ? link('next', href, { method: 'POST', ...post, body: { ...post.body, token: next } })
      : link('next', `${href}?token=${next}`);
    const matched = x.state.matched ?? all.length;
    x.json({ [key]: all.slice(next - 2, next), numberMatched: matched, links: next < all.length ? [how] : [] });
  };
  return startOrigin(
    async (x) => {
      if (x.state.intercept?.(x)) return;
      const asked = x.req.method === 'POST' ? await json(x.req) : Object.fromEntries(x.query);
      if (x.req.method === 'POST' && (asked.filter !== 'all' || x.req.headers['content-type'] !== 'application/json'))
        return x.status(400);
      if (x.path.startsWith('/data/')) return x.send(Buffer.from(x.path));
      const names = Object.keys(collections);
      const collectionOf = (id) =>
        stac('Collection', id, {
          links: [link('items', `/collections/${id}/items`), link('root', '/'), link('data', '/collections')],
        });
      const [, , name, items] = x.path.split('/');
      if (x.path === '/') {
        const children = names.map((id) => link('child', `/collections/${id}`));
        return x.json(
          stac('Catalog', 'api', { links: [link('data', '/collections'), link('search', '/search'), ...children] }),
        );
      }
      if (!name) return page(x, 'collections', names.map(collectionOf), asked);
      if (!items) return x.json(collectionOf(name));
      page(
        x,
        'features',
        collections[name].map((id) => itemOf(x, name, id)),
        asked,
      );
    },
    { shareWith: { state } },
  );
}
