import { startHost } from './host.js';

/** The handle API, with `targets` by DOI. */
export function startDoiResolver(targets) {
  const handle = (x, doi) => {
    if (!targets[doi]) return x.status(404, {}, '{"responseCode":100}');
    const admin = { index: 100, type: 'HS_ADMIN', data: { value: { handle: '0.na/10' } } };
    x.json({ responseCode: 1, values: [admin, { index: 1, type: 'URL', data: { value: targets[doi] } }] });
  };
  return startHost([[/^(?:\/api)?\/handles\/(.+)$/, handle]]);
}
