// What to type instead, when the command does not fit its source or its destination.
import { statSync } from 'node:fs';
import { RangehaulError } from '../../errors.js';
import type { Job, Jobs } from '../../job/job.js';
import { localPathOf } from '../../local/places.js';
import { isFetchable, isHttpUrl, isS3Url } from '../../origin/url.js';
import { doiIn } from '../../sources/providers/doi.js';
import { ARCHIVE_NAME } from '../ls-command.js';

export interface Input {
  /** The request's field for the address: that of `get`, `sync` or `extract`. */
  kind: 'url' | 'source' | 'archive';
  address: string;
  to: string | undefined;
}

/** What the command line shows beyond its arguments. */
interface Signs {
  isList: boolean;
  excludesAll: boolean;
  hasNoLogin: boolean;
}

const SYNC_FOLDER = 'If this is a folder or a dataset, fetch its files with: rangehaul sync URL FOLDER';
const DATASET = 'This is the address of a dataset. Use sync, with --include NAME for only some of its files.';
const LOG_IN = "For a password, add --user NAME. For a token, add -H 'Authorization: Bearer TOKEN'.";
const MATCH =
  "A URL takes no wildcard or hole. Use sync on the folder's URL, with --include '*.csv', or with --match '{day:YYYYMMDD}.csv'.";
const NO_UPLOADS = 'rangehaul does not upload local files; aws s3 cp and rclone do.';
const SOURCE_FIRST = 'To download, put the source first and the destination second.';

/** Gives a better error in place of a refused address or destination, or else the same one. */
export function explained(error: unknown, input: Input): unknown {
  const isOfInput = error instanceof RangehaulError && [input.kind, 'to'].includes(error.field ?? '');
  const problem = isOfInput ? misfit(input) : undefined;
  return problem ? new RangehaulError('invalid_request', problem, { cause: error }) : error;
}

function isDataset(address: string): boolean {
  return /^hf:\/\//i.test(address) || doiIn(address) !== undefined;
}

/** Whether its path has a glob's star, or a hole that is not a date placeholder. */
function hasTemplate(address: string): boolean {
  const path = address.replace(/^[^/]*\/\/[^/]*|\?.*/gs, '');
  return /\*|\{(?!date[-+:}])[a-z_]\w*(:[^{},]*)?\}/i.test(path);
}

function misfit({ kind, address, to = '' }: Input): string | undefined {
  const isPath = !isDataset(address) && !address.includes('://');
  if (isFetchable(to) && !isS3Url(to)) {
    if (isPath) return `The destination cannot be a server's URL. ${SOURCE_FIRST}`;
    return 'The destination is s3://bucket/key or a path, not a URL. For several URLs, list them in a file and use sync. For an S3-compatible store, add --endpoint-url.';
  }
  if (kind === 'source') return undefined;
  if (isDataset(address) && !isFetchable(address)) return DATASET;
  if (kind === 'archive') return undefined;
  if (/^gs:\/\//i.test(address))
    return 'get takes no gs:// address. Use sync, or https://storage.googleapis.com/BUCKET/KEY.';
  const path = localPathOf(address);
  const isLocal = path !== undefined || /^(\.{0,2}\/|-$)/.test(address);
  if (!isLocal) return undefined;
  const list = path && statSync(path).isDirectory() ? '' : ' If it is a list of URLs, use sync.';
  return `get takes a URL, and this is a path.${list} ${isS3Url(to) ? `${NO_UPLOADS} ${SOURCE_FIRST}` : ''}`.trim();
}

/** For a job that has failed, or may have stored the wrong thing. It matches messages, so rewording one loses its hint. */
export async function hintAfter(job: Job, input: Input & Signs, jobs: Jobs): Promise<string | undefined> {
  const { kind, address, to = '' } = input;
  const { code, message = '' } = job.error ?? {};
  // With --user, a proxy's password would go to the origin.
  const isOfProxy = /The proxy \S+ answered|HTTP 407/.test(message);
  if (code === 'unauthorized' && input.hasNoLogin && isHttpUrl(address) && !isOfProxy) return LOG_IN;
  if (kind === 'archive' && job.error && isDataset(address)) return DATASET;
  if (!address.includes('://')) {
    const isNoInput =
      job.files.total === 0 && /is a folder|does not exist|not a list|kind of list|not a ZIP/.test(message);
    const isMistyped = code === 'not_found' && !address.endsWith('/');
    if (isNoInput && isS3Url(to) && !isMistyped) return `${NO_UPLOADS} ${SOURCE_FIRST}`;
  }
  if (input.excludesAll) return "Unlike in aws, --exclude always wins over --include. Leave out --exclude '*'.";
  if (kind === 'source') {
    if (job.files.total === 0 && hasTemplate(address)) return MATCH;
    if (code !== 'invalid_list' || job.files.total > 0) return undefined;
    if (ARCHIVE_NAME.test(address)) return 'For the files inside an archive, use: rangehaul extract URL FOLDER';
    const isOneFile = isFetchable(address) && /known kind of list/.test(message);
    return isOneFile ? 'sync reads its source as a list. To fetch this one file, use: rangehaul get URL' : undefined;
  }
  const isFolder = /^[^?]*\/(\?|$)/.test(address);
  if (kind === 'archive') {
    if (!/is not a ZIP/.test(message)) return undefined;
    return isFolder ? SYNC_FOLDER : 'To fetch a file as it is, use get. For a folder, a list or a dataset, use sync.';
  }
  if (job.state === 'failed') {
    if (/\{.*(,|\.\.).*\}/.test(address))
      return 'To expand the braces, use: rangehaul sync URL FOLDER --format pattern';
    if (/\[\w+-\w+\]/.test(address))
      return 'Write the range as {1..9}, and use: rangehaul sync URL FOLDER --format pattern';
    if (hasTemplate(address)) return MATCH;
    return isFolder && isHttpUrl(address) && ['not_found', 'error_page'].includes(code ?? '') ? SYNC_FOLDER : undefined;
  }
  if (input.isList) return 'That stored the list itself. For the files that it names, use: rangehaul sync URL FOLDER';
  const [file] = (await jobs.files(job.id)).items;
  return file?.warnings?.some((warning) => warning.includes('web page')) ? SYNC_FOLDER : undefined;
}
