import * as z from 'zod/mini';
import { toChecksum } from '../../checksum/checksum.js';
import { RangehaulError } from '../../errors.js';
import { isHttpUrl } from '../../origin/url.js';
import { grouped } from '../../text.js';
import type { HostContext, HostFile, HostPage, HostPlugin } from '../plugin.js';
import { notUnderstood, sameOrigin, webUrl } from './addresses.js';
import { doiIn } from './doi.js';
import { endpointIn, tokenIn } from './environment.js';
import { Service } from './service.js';

const API = 'https://api.figshare.com/v2';
const DOWNLOADS = 'https://ndownloader.figshare.com';
const PAGE_SIZE = 1000;
const MAX_ARTICLES = 100_000;

/** Institutions have hosts of their own, where only this full form tells Figshare from any other site. */
const ARTICLE_PAGE = /^\/articles\/[a-z_]+\/[^/]+\/(?<id>\d{4,})(?:\/(?<version>\d{1,3}))?$/;
const OWN_PATHS = [
  /^(?:\/v2)?\/(?<kind>article|collection)s\/(?<id>\d+)(?:\/versions\/(?<version>\d+))?$/,
  /^\/(?<kind>article|collection)s\/(?:[^/]+\/){1,2}?(?<id>\d+)(?:\/(?<version>\d{1,3}))?$/,
  /^(?:\/ndownloader)?\/(?<kind>file)s\/(?<id>\d+)$/,
];

const articleSchema = z.object({
  version: z.nullish(z.int()),
  folder_structure: z.nullish(z.record(z.string(), z.string())),
  download_disabled: z.nullish(z.boolean()),
  is_embargoed: z.nullish(z.boolean()),
  is_confidential: z.nullish(z.boolean()),
});
const filesSchema = z.array(
  z.object({
    id: z.int(),
    name: z.string(),
    size: z.nullish(z.int()),
    download_url: z.nullish(z.string()),
    is_link_only: z.nullish(z.boolean()),
    computed_md5: z.nullish(z.string()),
    supplied_md5: z.nullish(z.string()),
  }),
);

interface Address {
  kind: string;
  id: number;
  version: number | undefined;
}

/** The next page to read. */
interface Cursor {
  article: number;
  version: number | undefined;
  page: number;
}

export const figshare: HostPlugin<Cursor> = {
  name: 'figshare',
  requestsPerSecond: 1,

  matches(source, env) {
    const url = webUrl(source);
    const isOwn = /(^|\.)figshare\.com$/.test(url?.host ?? '') || sameOrigin(env.FIGSHARE_ENDPOINT, source);
    return isOwn || doiIn(source) ? addressOf(source) !== undefined : ARTICLE_PAGE.test(url?.pathname ?? '');
  },

  async *list(source, host) {
    const address = addressOf(source);
    if (!address) throw notUnderstood(source, 'https://figshare.com/articles/dataset/TITLE/1234');
    const endpoint = endpointIn(host.env, 'FIGSHARE_ENDPOINT') ?? API;
    const credentials = tokenIn(host.env, 'FIGSHARE_TOKEN', 'authorization', 'token ');
    const api = new Service(source, host, {
      endpoint,
      variables: 'FIGSHARE_TOKEN',
      credentials,
      audience: endpoint === API ? [API, DOWNLOADS] : [endpoint],
    });
    const { kind, id, version } = address;
    if (kind === 'article') return yield* listArticle(host.cursor ?? { article: id, version, page: 1 }, '', api, host);
    if (kind === 'file') {
      // The site's own download links answer programs with a bot filter's challenge.
      const link = webUrl(source)?.searchParams.get('private_link');
      const url = `${api.base}/file/download/${id}${link ? `?private_link=${encodeURIComponent(link)}` : ''}`;
      return yield { files: [{ url, headers: api.headersFor(url) }] };
    }
    if (version !== undefined) host.warn("Figshare lists only a collection's newest version, so that is what is read.");
    for (const article of await articlesOf(id, api)) {
      if (article < (host.cursor?.article ?? 0)) continue;
      const start = article === host.cursor?.article ? host.cursor : { article, version: undefined, page: 1 };
      yield* listArticle(start, `${article}/`, api, host);
    }
  },
};

function addressOf(source: string): Address | undefined {
  const doi = doiIn(source);
  const path = webUrl(source)?.pathname.replace(/\/$/, '') ?? '';
  const match = doi
    ? /^10\.6084\/m9\.figshare\.(?<collection>c\.)?(?<id>\d+)(?:\.v(?<version>\d+))?$/i.exec(doi)
    : [ARTICLE_PAGE, ...OWN_PATHS].map((form) => form.exec(path)).find(Boolean);
  const { collection, kind = collection ? 'collection' : 'article', id, version } = match?.groups ?? {};
  return id ? { kind, id: Number(id), version: version ? Number(version) : undefined } : undefined;
}

/** In order of id, so that a cursor can name a place among them. */
async function articlesOf(collection: number, api: Service): Promise<number[]> {
  const ids = new Set<number>();
  for (let page = 1; page * PAGE_SIZE <= MAX_ARTICLES; page++) {
    const path = `/collections/${collection}/articles?page=${page}&page_size=${PAGE_SIZE}`;
    const articles = await api.json(path, `Collection ${collection}`, z.array(z.object({ id: z.int() })));
    for (const { id } of articles) ids.add(id);
    if (articles.length < PAGE_SIZE) return [...ids].sort((a, b) => a - b);
  }
  throw new RangehaulError('limit_exceeded', `A collection may have ${grouped(MAX_ARTICLES)} articles.`);
}

async function* listArticle(
  start: Cursor,
  root: string,
  api: Service,
  host: HostContext,
): AsyncGenerator<HostPage<Cursor>> {
  const id = start.article;
  const what = `Article ${id}`;
  const pathAt = (version: number | undefined): string => `/articles/${id}${version ? `/versions/${version}` : ''}`;
  const article = await api.json(pathAt(start.version), what, articleSchema);
  const version = start.version ?? article.version ?? undefined;
  const isClosed = article.download_disabled && !(await api.hasToken());

  const fileOf = (file: z.infer<typeof filesSchema>[number]): HostFile => {
    const folder = article.folder_structure?.[file.id]?.replace(/^\/|\/$/g, '');
    const path = root + (folder ? `${folder}/${file.name}` : file.name);
    const url = isHttpUrl(file.download_url ?? '')
      ? (file.download_url as string)
      : `${api.base}/file/download/${file.id}`;
    if (file.is_link_only) return { url, path, skipReason: 'It is a link to another site, not a file on Figshare.' };
    return {
      url,
      path,
      size: file.size ?? undefined,
      checksum: toChecksum('md5', file.computed_md5 || file.supplied_md5 || ''),
      headers: api.headersFor(url),
      failure: isClosed ? { code: 'refused', message: `${what} has downloads turned off. Ask its owner.` } : undefined,
    };
  };

  // The article's own `files` stops at ten.
  for (let page = start.page, previous: number | undefined; ; page++) {
    const files = await api.json(`${pathAt(version)}/files?page=${page}&page_size=${PAGE_SIZE}`, what, filesSchema);
    if (page === 1 && files.length === 0 && (article.is_embargoed || article.is_confidential)) {
      const message = `${what}'s files are embargoed or confidential. Try again when they are released.`;
      if (root === '') throw new RangehaulError('refused', message);
      host.warn(message);
    }
    if (files.length === 0 || files[0]?.id === previous) return;
    previous = files[0]?.id;
    yield { files: files.map(fileOf), cursor: { article: id, version, page: page + 1 } };
    if (files.length < PAGE_SIZE) return;
  }
}
