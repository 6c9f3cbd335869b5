import { encodePath, md5, startHost, TOKEN } from './host.js';

/** `records` are by id, and 100 is the id of their family. With `invenio`, records have InvenioRDM's own shape. */
export function startZenodo(records, state) {
  const limits = { 'retry-after': '60', 'x-ratelimit-limit': '133', 'x-ratelimit-remaining': '132' };
  const entriesOf = (id, link) =>
    Object.entries(records[id]).map(([key, bytes]) => {
      const checksum = key.includes('assembling') ? `multipart:${md5(bytes)}-2-5242880` : `md5:${md5(bytes)}`;
      const self = `/api/records/${id}/files/${(state?.inLinks ?? encodePath)(key)}`;
      return { key, size: bytes.length, checksum, links: { self, [link]: `${self}/content` } };
    });
  const isDenied = (x) =>
    x.state.isRestricted && x.req.headers.authorization !== `Bearer ${TOKEN}` && x.query.get('token') !== TOKEN;
  const record = (x, id) => {
    if (id === '100') return x.status(302, { location: `/api/records/${Object.keys(records).at(-1)}` });
    if (!records[id]) return x.status(404);
    const entries = isDenied(x) ? [] : entriesOf(id, 'self');
    const byName = {
      enabled: !x.state.isMetadataOnly,
      count: x.state.count ?? entries.length,
      entries: Object.fromEntries(entries.map(({ links, ...entry }) => [entry.key, entry])),
    };
    const shape = x.state.invenio ? { id, files: byName } : { id: Number(id), files: entries };
    x.json({ ...shape, metadata: { access_right: x.state.isRestricted ? 'restricted' : 'open' } }, limits);
  };
  const files = (x, id) => {
    if (x.state.isOld) return x.status(404);
    x.json({ enabled: true, entries: isDenied(x) ? [] : entriesOf(id, 'content') }, limits);
  };
  const content = (x, id, key) => {
    if (isDenied(x) || !x.req.headers['user-agent'].startsWith('rangehaul/')) return x.status(403, limits);
    x.send(records[id][key], { range: null, headers: { ...limits, 'content-md5': md5(records[id][key]) } });
  };
  const landing = (x, id) => {
    const link = `<${x.origin.url}/api/records/${id}> ; rel="linkset" ; type="application/linkset+json"`;
    x.status(200, { 'content-type': 'text/html', link }, '<!doctype html><title>A record</title>');
  };
  return startHost(
    [
      [/^\/api\/records\/([\w-]+)$/, record],
      [/^\/api\/records\/([\w-]+)\/files$/, files],
      [/^\/api\/records\/([\w-]+)\/files\/(.+)\/content$/, content],
      [/^\/records\/(\d+)$/, landing],
    ],
    state,
  );
}
