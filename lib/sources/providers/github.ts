// The assets of a GitHub release.

import * as z from 'zod/mini';
import { toChecksum } from '../../checksum/checksum.js';
import { RangehaulError } from '../../errors.js';
import { decodeOnce } from '../../origin/url.js';
import { quoted } from '../messages.js';
import type { HostFile, HostPlugin, HostReply } from '../plugin.js';
import { notUnderstood, otherInstallation, sameOrigin, webUrl } from './addresses.js';
import { bearerIn, endpointIn } from './environment.js';
import { type Counted, FileCount } from './file-count.js';
import { Service } from './service.js';

const API = 'https://api.github.com';
const GITHUB_HOST = /^(www\.)?github\.com$/;
const RELEASE_PATH =
  /^\/([\w.-]+\/[\w.-]+)\/releases(?:\/latest(?:\/download\/([^/]+))?|\/tag\/(.+?)|\/download\/(.+)\/([^/]+))?\/?$/;

const releaseSchema = z.object({ id: z.int(), assets: z.optional(z.array(z.unknown())) });
const assetsSchema = z.array(
  z.object({
    name: z.string(),
    size: z.int(),
    state: z.optional(z.string()),
    digest: z.nullish(z.string()),
    url: z.string(),
    browser_download_url: z.string(),
  }),
);

interface Release {
  repo: string;
  /** The latest, if there is none. */
  tag: string | undefined;
  asset: string | undefined;
}

interface Cursor {
  /** The next page of the pinned release's assets. */
  next: string;
  isPrivate: boolean;
  counted?: Counted;
}

export const github: HostPlugin<Cursor> = {
  name: 'github',

  matches(source, env) {
    const isGitHub = GITHUB_HOST.test(webUrl(source)?.host ?? '') || sameOrigin(env.GITHUB_API_URL, source);
    return isGitHub && releaseOf(source) !== undefined;
  },

  async *list(source, host) {
    const release = releaseOf(source);
    if (!release) throw notUnderstood(source, 'https://github.com/OWNER/REPO/releases/tag/TAG');
    const home = endpointIn(host.env, 'GITHUB_API_URL') ?? API;
    const enterprise = otherInstallation(source, GITHUB_HOST, home);
    const endpoint = enterprise ? `${enterprise}/api/v3` : home;
    const credentials = bearerIn(host.env, 'GITHUB_TOKEN') ?? bearerIn(host.env, 'GH_TOKEN');
    const api = new Service(source, host, { endpoint, variables: 'GITHUB_TOKEN', credentials, audience: [home] });
    const what = `The release ${quoted(release.tag ?? 'latest')} of ${release.repo}`;

    const start = host.cursor ?? (await pin(release, what, api));
    const count = new FileCount(start.counted);
    for (let cursor: Cursor | undefined = start; cursor; ) {
      const isPrivate: boolean = cursor.isPrivate;
      const reply: HostReply = await api.get(cursor.next);
      const assets = count.addPage(api.read(reply, what, assetsSchema), ({ url }) => url);
      const files = assets.map((asset) => fileOf(asset, isPrivate, api));
      cursor = reply.next ? { next: reply.next, isPrivate, counted: count.counted } : undefined;
      const named = files.find(({ path }) => path === release.asset);
      if (named) return yield { files: [named] };
      if (assets.length === 0 && count.isShort) break;
      yield { files: release.asset ? [] : files, cursor };
    }
    count.assertWhole(what);
    if (release.asset) throw new RangehaulError('not_found', `${what} has no asset ${quoted(release.asset)}.`);
  },
};

function releaseOf(source: string): Release | undefined {
  const [, repo, latestAsset, pageTag, tag = pageTag, asset = latestAsset] =
    RELEASE_PATH.exec(webUrl(source)?.pathname ?? '') ?? [];
  return repo ? { repo, tag: tag && decodeOnce(tag), asset: asset && decodeOnce(asset) } : undefined;
}

async function pin({ repo, tag }: Release, what: string, api: Service): Promise<Cursor> {
  const path = `/repos/${repo}/releases/${tag ? `tags/${encodeURIComponent(tag)}` : 'latest'}`;
  const { id, assets = [] } = await api.json(path, what, releaseSchema);
  const about = (await api.hasToken()) ? await api.get(`/repos/${repo}`) : undefined;
  const isPrivate =
    about !== undefined && (about.status !== 200 || about.json<{ private?: boolean }>().private !== false);
  return {
    next: `/repos/${repo}/releases/${id}/assets?per_page=100`,
    isPrivate,
    counted: { stated: assets.length, found: 0 },
  };
}

/** Downloads through the API count against its quota, so only a private repository's go that way. */
function fileOf(asset: z.infer<typeof assetsSchema>[number], isPrivate: boolean, api: Service): HostFile {
  const [algorithm = '', value = ''] = asset.digest?.split(':') ?? [];
  return {
    url: isPrivate ? asset.url : asset.browser_download_url,
    path: asset.name,
    size: asset.size,
    checksum: toChecksum(algorithm, value),
    headers: isPrivate ? { accept: 'application/octet-stream', ...api.headersFor(asset.url) } : undefined,
    skipReason: (asset.state ?? 'uploaded') === 'uploaded' ? undefined : 'Its upload has not finished.',
  };
}
