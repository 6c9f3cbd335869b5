// Which source a request syncs, so that the record can tell its files from those of any other.
import { isS3Url, redactLocation, withoutCredentials } from '../origin/url.js';
import type { JobRow } from './records.js';
import type { CheckedRequest } from './request.js';
import { shortHash } from './rows.js';

export interface Source {
  id: string;
  /** For people. It holds no secret. */
  name: string;
  /** With a label: the id that the source had without it. */
  formerId?: string;
}

/** Input that can be read only once is saved under this name, and a hash of its content. */
export const SPOOL_PREFIX = 'stdin-';
const WITHOUT_ADDRESS = new RegExp(`^-$|[/\\\\]${SPOOL_PREFIX}[\\da-f]{16}$`);

/** How providers spell a version in an address, and what is left without it. */
const VERSIONS: [RegExp, string][] = [
  [/^(hf:\/\/[^@]+)@(?:refs\/\w+\/)?[^/]+/, '$1'],
  [/^(https:\/\/(?:huggingface\.co|hf\.co)\/.+?)\/tree\/[^/]+/, '$1'],
  [/^(https:\/\/github\.com\/[^/]+\/[^/]+\/releases)\/(?:tag\/.+|latest)$/, '$1'],
  [/^(.*figshare.*\/(?:articles|collections)\/(?:.*\/)?\d{5,})\/(?:versions\/)?\d{1,4}\/?$/, '$1'],
  [/^((?:doi:|https:\/\/(?:dx\.)?doi\.org\/)?10\.\d+\/.+)\.v\d+$/, '$1'],
  [/^(.*[?&]persistentId=.*)&version=[^&]*/, '$1'],
];

const idOf = (name: string): string => shortHash(name).slice(0, 12);

function addressOf(location: string): string {
  const bare = withoutCredentials(location.replace(/^http:/i, 'https:'));
  return VERSIONS.reduce((address, [version, rest]) => address.replace(version, rest), bare).replace(/\/+$/, '');
}

/** Nothing for standard input or inline files with no label. Their files belong to no source. */
export function sourceOf(
  request: Pick<CheckedRequest, 'source' | 'archive' | 'label' | 'sourceEndpoint'>,
): Source | undefined {
  const location = request.source ?? request.archive;
  const isAddressed = location !== undefined && !WITHOUT_ADDRESS.test(location);
  const named = (name: string, store = ''): Source => ({
    id: idOf(addressOf(name) + store),
    name: redactLocation(name),
  });
  // Two stores may each have a bucket of one name.
  const store =
    isAddressed && isS3Url(location) ? request.sourceEndpoint && ` ${addressOf(request.sourceEndpoint)}` : '';
  const own = isAddressed ? named(location, store) : undefined;
  return request.label === undefined ? own : { ...named(request.label), formerId: own?.id };
}

export function isMirror(request: Pick<CheckedRequest, 'url'>): boolean {
  return request.url === undefined;
}

/** The same for jobs that bring one destination up to date with one source. Empty for any other job. */
export function mirrorKey({ request, givenFiles }: Pick<JobRow, 'request' | 'givenFiles'>): string {
  if (!isMirror(request)) return '';
  const source = sourceOf(request)?.id ?? givenFiles ?? request.source ?? request.archive;
  return shortHash(`${source} ${request.to} ${request.dryRun === true}`);
}
