import { digest } from '../bytes.js';
import { startHost, TOKEN } from './host.js';

/** `releases` of org/name are by tag, the latest last. Assets named old-* have no digest, and open-* are unfinished. */
export function startGitHub(releases, state) {
  const tags = () => Object.keys(releases);
  const assetsOf = (x, tag) =>
    Object.entries(releases[tag]).map(([name, bytes], index) => ({
      name,
      size: bytes.length,
      state: name.startsWith('open-') ? 'open' : 'uploaded',
      digest: name.startsWith('old-') ? null : `sha256:${digest('sha256', bytes)}`,
      url: `${x.origin.url}/repos/org/name/releases/assets/${tags().indexOf(tag)}-${index}`,
      browser_download_url: `${x.origin.url}/org/name/releases/download/${tag}/${encodeURIComponent(name)}`,
    }));
  const guarded =
    (answer) =>
    (x, ...parts) =>
      x.state.isPrivate && x.req.headers.authorization !== `Bearer ${TOKEN}` ? x.status(404) : answer(x, ...parts);
  const release = (x, tag = tags().at(-1)) =>
    releases[tag] ? x.json({ id: tags().indexOf(tag), assets: assetsOf(x, tag).slice(0, 30) }) : x.status(404);
  const assets = (x, id) => {
    const all = assetsOf(x, tags()[id]);
    const [page, size] = [Number(x.query.get('page') ?? 1), Math.min(100, Number(x.query.get('per_page') ?? 30))];
    const link = `<${x.origin.url}${x.path}?per_page=${size}&page=${page + 1}>; rel="next"`;
    x.json(all.slice((page - 1) * size, page * size), page * size < all.length ? { link } : {});
  };
  const asset = (x, id, index) =>
    x.req.headers.accept === 'application/octet-stream'
      ? x.toStore(Object.values(releases[tags()[id]])[index])
      : x.json({});
  return startHost(
    [
      [/^\/repos\/org\/name$/, guarded((x) => x.json({ private: x.state.isPrivate ?? false }))],
      [/^\/repos\/org\/name\/releases\/(?:latest|tags\/(.+))$/, guarded(release)],
      [/^\/repos\/org\/name\/releases\/(\d+)\/assets$/, guarded(assets)],
      [/^\/repos\/org\/name\/releases\/assets\/(\d+)-(\d+)$/, guarded(asset)],
      [
        /^\/org\/name\/releases\/download\/(.+)\/([^/]+)$/,
        (x, tag, name) => (x.state.isPrivate ? x.status(404) : x.toStore(releases[tag][name])),
      ],
    ],
    state,
  );
}
