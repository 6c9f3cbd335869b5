import { md5, startHost } from './host.js';

/**
 * `articles` are by id, each an array of its versions. Collection 77 has them all. Files named *.url are links.
 * An article with no versions is withdrawn.
 */
export function startFigshare(articles, state) {
  const contents = new Map();
  const filesOf = (x, id, version) =>
    Object.entries(articles[id][version - 1]).map(([path, bytes], index) => {
      const fileId = id * 100_000 + version * 10_000 + index;
      contents.set(String(fileId), bytes);
      const is_link_only = path.endsWith('.url');
      return {
        id: fileId,
        name: path.split('/').at(-1),
        folder: path.split('/').slice(0, -1).join('/'),
        size: bytes.length,
        is_link_only,
        download_url: is_link_only ? `${x.origin.url}/elsewhere` : `${x.origin.url}/files/${fileId}`,
        computed_md5: index % 2 ? '' : md5(bytes),
        supplied_md5: index % 2 ? md5(bytes) : '',
      };
    });
  const paged = (x, items) => {
    const [page, size] = [Number(x.query.get('page') ?? 1), Number(x.query.get('page_size') ?? 10)];
    return size > 1000 ? x.status(400) : x.json(items.slice((page - 1) * size, page * size));
  };
  const article = (x, id, version = articles[id]?.length) => {
    if (!articles[id]?.length) return x.status(404);
    const files = filesOf(x, id, version);
    const folder_structure = Object.fromEntries(
      files.filter(({ folder }) => folder).map((file) => [file.id, file.folder]),
    );
    x.json({
      version: Number(version),
      url_public_html: `https://data.university.example/articles/dataset/_/${id}`,
      files: files.slice(0, 10),
      folder_structure,
      download_disabled: x.state.isDisabled,
    });
  };
  return startHost(
    [
      [/^\/v2\/articles\/(\d+)(?:\/versions\/(\d+))?$/, article],
      [
        /^\/v2\/articles\/(\d+)\/versions\/(\d+)\/files$/,
        (x, id, version) =>
          paged(
            x,
            filesOf(x, id, version).map(({ folder, ...file }) => file),
          ),
      ],
      [
        /^\/v2\/collections\/77\/articles$/,
        (x) =>
          paged(
            x,
            Object.keys(articles)
              .map((id) => ({ id: Number(id) }))
              .reverse(),
          ),
      ],
      [/^\/(?:files|v2\/file\/download)\/(\d+)$/, (x, id) => x.toStore(contents.get(id))],
      [
        /^\/v2\/collections\/77$/,
        (x) => x.json({ articles_count: x.state.articleCount ?? Object.keys(articles).length }),
      ],
      [/^\/(ndownloader|articles)\//, (x) => x.status(202, { 'x-amzn-waf-action': 'challenge' })],
    ],
    state,
  );
}
