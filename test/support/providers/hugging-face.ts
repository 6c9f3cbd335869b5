import { digest } from '../bytes.js';
import { encodePath, gitOid, md5, startHost, TOKEN } from './host.js';

/** `revisions` are by name; each is its own commit. Files named *.bin are in LFS. The repository was once `old/name`. */
export function startHuggingFace(revisions, state) {
  const commitOf = (files) =>
    digest('sha1', JSON.stringify(Object.entries(files).map(([path, bytes]) => [path, md5(bytes)])));
  const commits = {};
  const guarded =
    (answer) =>
    (x, ...parts) => {
      const isDenied = x.state.isPrivate && x.req.headers.authorization !== `Bearer ${TOKEN}`;
      return isDenied ? x.status(401, { 'x-error-code': 'RepoNotFound' }) : answer(x, ...parts);
    };
  const entryOf = (x, [path, bytes]) => {
    const entry = { type: 'file', path, size: bytes.length, oid: gitOid(bytes) };
    if (!path.endsWith('.bin')) return entry;
    const oid = x.state.gated ? '*'.repeat(64) : digest('sha256', bytes);
    return {
      ...entry,
      oid: digest('sha1', 'pointer'),
      xetHash: digest('sha256', 'xet'),
      lfs: { oid, pointerSize: 130 },
    };
  };
  const tree = (x, commit, folder) => {
    const prefix = folder ? `${folder}/` : '';
    const inside = Object.entries(commits[commit] ?? {}).filter(([path]) => path.startsWith(prefix));
    if (inside.length === 0) return x.status(404, { 'x-error-code': 'EntryNotFound' }, '{"error":"does not exist"}');
    const shown = inside.filter(([path]) => x.query.get('recursive') === 'true' || !path.includes('/', prefix.length));
    const all = [{ type: 'directory', path: `${prefix}folder`, size: 0 }, ...shown.map((file) => entryOf(x, file))];
    const [start, size] = [Number(x.query.get('cursor')), x.state.pageSize ?? 1000];
    x.query.set('cursor', start + size);
    const link = start + size < all.length ? { link: `<${x.origin.url}${x.path}?${x.query}>; rel="next"` } : {};
    x.json(all.slice(start, start + size), { ratelimit: '"api";r=499;t=95', ...link });
  };
  const info = (x, name) => {
    if (!revisions[name]) return x.status(404, { 'x-error-code': 'RevisionNotFound' });
    const sha = commitOf(revisions[name]);
    commits[sha] = revisions[name];
    const siblings = x.state.siblings ?? Object.keys(revisions[name]).map((rfilename) => ({ rfilename }));
    x.json({ id: 'org/name', sha, gated: x.state.gated ?? false, siblings });
  };
  const resolve = (x, commit, path) => {
    const bytes = commits[commit][path];
    if (!path.endsWith('.bin')) {
      const location = `/api/resolve-cache/${commit}/${encodePath(path)}`;
      return x.status(307, { location, 'x-linked-etag': `"${gitOid(bytes)}"` });
    }
    const headers = { 'x-linked-etag': `"${digest('sha256', bytes)}"`, 'x-linked-size': bytes.length };
    x.toStore(bytes, { headers, bindRange: true });
  };
  return startHost(
    [
      [/\/old\/name\//, (x) => x.status(307, { location: x.req.url.replace('old/name', 'org/name') })],
      [/^\/api\/\w+s\/org\/name\/revision\/([^/]+)$/, guarded(info)],
      [/^\/api\/\w+s\/org\/name\/tree\/(\w+)(?:\/(.+))?$/, guarded(tree)],
      [/^(?:\/datasets)?\/org\/name\/resolve\/(\w+)\/(.+)$/, guarded(resolve)],
      [/^\/api\/resolve-cache\/(\w+)\/(.+)$/, guarded((x, commit, path) => x.send(commits[commit][path]))],
    ],
    state,
  );
}
