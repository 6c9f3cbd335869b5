// Zenodo, and other installations of InvenioRDM.

import * as z from 'zod/mini';
import { toChecksum } from '../../checksum/checksum.js';
import { RangehaulError } from '../../errors.js';
import { decodeOnce, encodePath, parseUrl, resolveUrl } from '../../origin/url.js';
import { quoted } from '../messages.js';
import type { HostContext, HostFile, HostPage, HostPlugin, HostReply } from '../plugin.js';
import { notUnderstood, sameOrigin, webUrl } from './addresses.js';
import { doiIn } from './doi.js';
import { bearerIn, endpointIn } from './environment.js';
import { Service } from './service.js';

const ZENODO = 'https://zenodo.org';
const RECORD_PATH =
  /^(?<root>.*?)(?:\/api)?\/records?\/(?<id>[\w-]+)(?:\/files\/(?<key>.+?)(?:\/content)?|\/files|\/latest)?\/?$/;

const entrySchema = z.object({
  key: z.string(),
  size: z.nullish(z.int()),
  checksum: z.nullish(z.string()),
  status: z.optional(z.string()),
  links: z.optional(z.object({ self: z.optional(z.string()), content: z.optional(z.string()) })),
});
const entriesSchema = z.object({
  enabled: z.optional(z.boolean()),
  entries: z.optional(z.union([z.array(entrySchema), z.record(z.string(), entrySchema)])),
});
const recordSchema = z.object({
  id: z.union([z.int(), z.string()]),
  files: z.nullish(z.union([z.array(entrySchema), entriesSchema])),
  access: z.optional(z.object({ files: z.optional(z.string()) })),
  metadata: z.optional(z.object({ access_right: z.optional(z.string()) })),
});

type Entry = z.infer<typeof entrySchema>;

interface Address {
  /** The installation. A DOI has none. */
  root: string | undefined;
  id: string;
  key: string | undefined;
  isLatest: boolean;
}

export const zenodo: HostPlugin = {
  name: 'zenodo',
  matches(source, env) {
    const isZenodo = /^(www\.|sandbox\.)?zenodo\.org$/.test(webUrl(source)?.host ?? '');
    return (isZenodo || sameOrigin(env.ZENODO_ENDPOINT, source) || doiIn(source) !== undefined) && !!addressOf(source);
  },
  list(source, host) {
    const address = addressOf(source);
    if (!address) throw notUnderstood(source, 'https://zenodo.org/records/1234');
    const home = endpointIn(host.env, 'ZENODO_ENDPOINT') ?? ZENODO;
    const isElsewhere = address.root !== undefined && !/^https?:\/\/(www\.)?zenodo\.org$/.test(address.root);
    const endpoint = isElsewhere ? (address.root as string) : home;
    const credentials = bearerIn(host.env, 'ZENODO_TOKEN');
    const service = new Service(source, host, { endpoint, variables: 'ZENODO_TOKEN', credentials, audience: [home] });
    return listRecord(address, service, host);
  },
};

export const invenio: HostPlugin = {
  name: 'invenio',
  matches(source, env) {
    const address = webUrl(source) && addressOf(source);
    if (!address) return false;
    // Ids have this form, and a digit; a folder such as /records/birth-rates/ has not.
    return sameOrigin(env.INVENIO_ENDPOINT, source) || /^(?=.*\d)[a-z\d]{5}-[a-z\d]{5}$/.test(address.id);
  },
  list(source, host) {
    const address = addressOf(source);
    if (!address?.root) throw notUnderstood(source, 'https://HOST/records/abcde-12345');
    const service = new Service(source, host, {
      endpoint: address.root,
      variables: 'INVENIO_ENDPOINT, and INVENIO_TOKEN',
      credentials: bearerIn(host.env, 'INVENIO_TOKEN'),
      audience: [endpointIn(host.env, 'INVENIO_ENDPOINT')],
    });
    return listRecord(address, service, host);
  },
};

function addressOf(source: string): Address | undefined {
  const doi = doiIn(source);
  if (doi) {
    const [, id] = /^10\.5281\/zenodo\.(\d+)$/i.exec(doi) ?? [];
    return id ? { root: undefined, id, key: undefined, isLatest: false } : undefined;
  }
  const url = webUrl(source);
  const { root, id, key } = RECORD_PATH.exec(url?.pathname ?? '')?.groups ?? {};
  if (!url || !id) return undefined;
  return {
    root: url.origin + root,
    id,
    key: key && decodeOnce(key),
    isLatest: !key && /\/latest\/?$/.test(url.pathname),
  };
}

async function* listRecord(address: Address, service: Service, host: HostContext): AsyncGenerator<HostPage> {
  const what = `Record ${address.id}`;
  const path = `/api/records/${address.id}${address.isLatest ? '/versions/latest' : ''}`;
  // The id of a family of versions leads to the newest, whose own id pins it.
  const pinnedPath = typeof host.cursor === 'string' ? host.cursor : path;
  const recordReply = await service.get(pinnedPath);
  const record = service.read(recordReply, what, recordSchema);
  const self = `/api/records/${encodeURIComponent(record.id)}`;
  if (!host.cursor) yield { files: [], cursor: self };
  if (!Array.isArray(record.files) && record.files?.enabled === false) return host.warn(`${what} has metadata only.`);

  const filesReply = await service.get(`${self}/files`);
  const hasEndpoint = filesReply.status !== 404;
  const listed = hasEndpoint ? service.read(filesReply, `${what}'s list of files`, entriesSchema) : record.files;
  const entries: Entry[] = Array.isArray(listed) ? listed : Object.values(listed?.entries ?? {});
  const access = record.access?.files ?? record.metadata?.access_right ?? 'open';
  if (entries.length === 0 && !['open', 'public'].includes(access)) {
    throw new RangehaulError(
      'unauthorized',
      `${what}'s files are ${quoted(access)}. Get access, then set ${service.variables}.`,
    );
  }
  const chosen = entries.filter(({ key }) => address.key === undefined || key === address.key);
  if (address.key && chosen.length === 0)
    throw new RangehaulError('not_found', `${what} has no file ${quoted(address.key)}.`);
  const linkOf = ({ links }: Entry): string | undefined =>
    !hasEndpoint && Array.isArray(listed) ? links?.self : links?.content;
  yield {
    files: chosen.map((entry) => {
      const tail = `/files/${encodePath(entry.key)}/content`;
      // Links may hold the name as it is, and then a `#`, `?` or `%` in it would lead elsewhere.
      const link = linkOf(entry)?.replace(`/files/${entry.key}/content`, () => tail) ?? service.base + self + tail;
      return fileOf(entry, link, recordReply, service);
    }),
  };
}

function fileOf({ key, size, checksum, status }: Entry, link: string, reply: HostReply, service: Service): HostFile {
  const url = resolveUrl(parseUrl(reply.url), link);
  // While an upload is put together, its checksum is `multipart:…`, which is none.
  const [algorithm = '', value = ''] = checksum?.split(':') ?? [];
  return {
    url,
    path: key,
    size: size ?? undefined,
    checksum: toChecksum(algorithm, value),
    headers: service.headersFor(url),
    failure:
      status === 'pending'
        ? { code: 'not_found', message: `${key} is still being uploaded. Try again later.` }
        : undefined,
  };
}
