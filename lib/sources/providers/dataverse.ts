import * as z from 'zod/mini';
import { toChecksum } from '../../checksum/checksum.js';
import { type Failure, RangehaulError } from '../../errors.js';
import { quoted } from '../messages.js';
import type { HostContext, HostFile, HostPage, HostPlugin } from '../plugin.js';
import { notUnderstood, webUrl } from './addresses.js';
import { endpointIn, tokenIn } from './environment.js';
import { Service } from './service.js';

const PAGE_SIZE = 1000;
const TOKEN_HEADER = 'x-dataverse-key';
const VARIABLES = 'DATAVERSE_ENDPOINT, and DATAVERSE_TOKEN';
const PAGE_PATH = /^(.*?)\/(dataset\.xhtml|citation|file\.xhtml|api\/datasets\/:persistentId\/?)$/;

const fileSchema = z.object({
  label: z.string(),
  directoryLabel: z.nullish(z.string()),
  restricted: z.optional(z.boolean()),
  dataFile: z.object({
    id: z.int(),
    filesize: z.optional(z.int()),
    md5: z.optional(z.string()),
    checksum: z.optional(z.object({ type: z.string(), value: z.string() })),
    originalFileFormat: z.nullish(z.string()),
    originalFileName: z.nullish(z.string()),
    originalFileSize: z.nullish(z.int()),
    embargo: z.nullish(z.object({ dateAvailable: z.string() })),
    retention: z.nullish(z.object({ dateUnavailable: z.optional(z.string()) })),
  }),
});
const versionSchema = z.object({
  versionNumber: z.optional(z.int()),
  versionMinorNumber: z.optional(z.int()),
  files: z.optional(z.array(fileSchema)),
});
const datasetSchema = z.object({
  id: z.int(),
  guestbookId: z.optional(z.unknown()),
  latestVersion: z.optional(versionSchema),
});
const pageSchema = z.object({ data: z.array(fileSchema), totalCount: z.optional(z.int()) });

type DataverseFile = z.infer<typeof fileSchema>;

interface Cursor {
  /** The pinned version's path in the API. */
  version: string;
  offset: number;
  /** The first file of the page before, which a server that ignores `offset` gives again. */
  firstId?: number | undefined;
}

interface Start extends Cursor {
  /** Those that came with the dataset, for a server that cannot list a version's. */
  files?: DataverseFile[] | undefined;
}

export const dataverse: HostPlugin<Cursor> = {
  name: 'dataverse',

  matches(source) {
    const url = webUrl(source);
    return (
      !!url && PAGE_PATH.test(url.pathname) && ['persistentId', 'fileId'].some((name) => url.searchParams.has(name))
    );
  },

  async *list(source, host) {
    const url = webUrl(source);
    const [, root = '', page] = PAGE_PATH.exec(url?.pathname ?? '') ?? [];
    const pid = url ? url.searchParams.get('persistentId') : source.replace(/^(?=10\.)/, 'doi:');
    const fileId = url?.searchParams.get('fileId');
    const home = endpointIn(host.env, 'DATAVERSE_ENDPOINT');
    const endpoint = url ? url.origin + root : (host.baseUrl ?? home);
    if (!endpoint || !(pid ?? fileId)) throw notUnderstood(source, 'https://HOST/dataset.xhtml?persistentId=doi:…');
    const credentials = tokenIn(host.env, 'DATAVERSE_TOKEN', TOKEN_HEADER);
    const api = new Service(source, host, { endpoint, variables: VARIABLES, credentials, audience: [home] });
    const byPid = `:persistentId?persistentId=${encodeURIComponent(pid ?? '').replace(/%3A|%2F/g, decodeURIComponent)}`;
    const what = `The dataset ${quoted(pid ?? '')}`;

    if (page === 'file.xhtml') {
      const path = `/api/files/${fileId ? encodeURIComponent(fileId) : byPid}`;
      const { data: file } = await api.json(path, 'The file', z.object({ data: fileSchema }));
      return yield { files: await filesOf([file], api) };
    }

    const asked = url?.searchParams.get('version') || undefined;
    const start: Start = host.cursor ?? (await pin(byPid, asked, what, api, host));
    yield* listVersion(start, what, api);
  },
};

async function* listVersion(start: Start, what: string, api: Service): AsyncGenerator<HostPage<Cursor>> {
  const { version, files: embedded } = start;
  for (let { offset, firstId } = start; ; ) {
    const reply = await api.get(`${version}/files?limit=${PAGE_SIZE}&offset=${offset}`);
    const isOldServer = reply.status === 404 && offset === 0 && embedded !== undefined;
    if (isOldServer) return yield { files: await filesOf(embedded, api) };
    const { data, totalCount } = api.read(reply, what, pageSchema);
    if (data.length === 0 || data[0]?.dataFile.id === firstId) {
      if (offset >= (totalCount ?? 0)) return;
      const problem = `has ${totalCount} files, but its server lists only ${offset}. Try again later.`;
      throw new RangehaulError('bad_response', `${what} ${problem}`);
    }
    offset += data.length;
    firstId = data[0]?.dataFile.id;
    const files = await filesOf(data, api);
    if (totalCount === undefined ? data.length !== PAGE_SIZE : offset >= totalCount) return yield { files };
    yield { files, cursor: { version, offset, firstId } };
  }
}

async function pin(
  byPid: string,
  asked: string | undefined,
  what: string,
  api: Service,
  host: HostContext,
): Promise<Start> {
  const { data } = await api.json(`/api/datasets/${byPid}`, what, z.object({ data: datasetSchema }));
  const { id, guestbookId, latestVersion } = data;
  const versions = `/api/datasets/${id}/versions`;
  if (guestbookId)
    host.warn(`${what} has a guestbook, which rangehaul cannot sign. Its files may be refused with HTTP 400.`);
  if (asked !== undefined && /^(\d+(\.\d+)?|:?draft)$/i.test(asked)) {
    return { version: `${versions}/${/draft/i.test(asked) ? ':draft' : asked}`, offset: 0 };
  }
  let version = latestVersion;
  // With a token the latest version can be a draft, which has no number and may change at any time.
  if (version?.versionNumber === undefined) {
    const published = await api.get(`${versions}/:latest-published`);
    if (published.status === 200 || !version) {
      version = api.read(published, what, z.object({ data: versionSchema })).data;
    } else host.warn(`${what} has no published version, so its draft is read.`);
  }
  const { versionNumber, versionMinorNumber = 0, files } = version;
  return {
    version: `${versions}/${versionNumber === undefined ? ':draft' : `${versionNumber}.${versionMinorNumber}`}`,
    offset: 0,
    files,
  };
}

async function filesOf(files: readonly DataverseFile[], api: Service): Promise<HostFile[]> {
  // A token may open any file, so then each is tried.
  const hasToken = await api.hasToken(TOKEN_HEADER);
  return files.map((file) => ({ ...fileOf(file, api), failure: hasToken ? undefined : obstacleOf(file) }));
}

/** The checksum of an ingested table is that of the upload, not of the .tab that is listed, so the upload is fetched. */
function fileOf(file: DataverseFile, api: Service): HostFile {
  const { id, filesize, checksum, md5 = '', originalFileFormat, originalFileName, originalFileSize } = file.dataFile;
  const name = (originalFileFormat && originalFileName) || file.label;
  const size = (originalFileFormat ? originalFileSize : filesize) ?? -1;
  return {
    url: `${api.base}/api/access/datafile/${id}${originalFileFormat ? '?format=original' : ''}`,
    path: file.directoryLabel ? `${file.directoryLabel}/${name}` : name,
    size: size < 0 ? undefined : size,
    checksum: checksum ? toChecksum(checksum.type, checksum.value) : toChecksum('md5', md5),
    headers: api.headersFor(api.base),
  };
}

function obstacleOf({ label: name, restricted, dataFile: { embargo, retention } }: DataverseFile): Failure | undefined {
  const today = new Date().toISOString().slice(0, 10);
  if (embargo && embargo.dateAvailable > today) {
    return { code: 'refused', message: `${name} is embargoed until ${embargo.dateAvailable}. Sync again then.` };
  }
  if (retention?.dateUnavailable && retention.dateUnavailable < today) {
    return { code: 'not_found', message: `${name} was kept only until ${retention.dateUnavailable}. Exclude it.` };
  }
  return restricted
    ? { code: 'unauthorized', message: `${name} is restricted. Get access, then set ${VARIABLES}.` }
    : undefined;
}
