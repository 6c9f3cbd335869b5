// Which source a request syncs, so that the record can tell its files from those of any other.
import { isS3Url, redactLocation, withoutCredentials, withoutSignature } from '../origin/url.js';
import type { JobRow } from './records.js';
import type { CheckedRequest } from './request.js';
import { shortHash } from './rows.js';

interface SourceName {
  /** It leaves out parameters that look like tokens, so that a list with a new token keeps its files' names. */
  id: string;
  /** Stands for those parameters, if there are any. They may also choose the list, as `?session=117` does. */
  variant?: string;
  /** For people. It holds no secret. */
  name: string;
}

export interface Source extends SourceName {
  isLabel?: boolean;
  /** With a label: what the source was without it. */
  former?: SourceName;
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

/** A label that names a source by its id, for one whose address cannot be shown whole. */
const BY_ID = /^source:([\da-f]{12})$/;
const ADDRESS = /^(\/|[a-z]:[/\\]|[a-z][a-z\d]*:\/\/)[^{]*$/i;

const idOf = (name: string): string => shortHash(name).slice(0, 12);

function addressOf(location: string, strip = withoutCredentials): string {
  const bare = strip(location.replace(/^http:/i, 'https:'));
  return VERSIONS.reduce((address, [version, rest]) => address.replace(version, rest), bare).replace(/\/+$/, '');
}

function named(name: string, store = ''): SourceName {
  const [loose, exact] = [addressOf(name), addressOf(name, withoutSignature)];
  return {
    id: BY_ID.exec(name)?.[1] ?? idOf(loose + store),
    variant: exact === loose ? undefined : idOf(exact),
    name: redactLocation(name),
  };
}

/** Gives nothing for standard input or inline files with no label. Their files belong to no source. */
export function sourceOf(
  request: Pick<CheckedRequest, 'url' | 'source' | 'archive' | 'label' | 'sourceEndpoint'>,
): Source | undefined {
  const location = request.source ?? request.archive ?? request.url;
  const isAddressed = location !== undefined && !WITHOUT_ADDRESS.test(location);
  // Two stores may each have a bucket of one name.
  const store =
    isAddressed && isS3Url(location) ? request.sourceEndpoint && ` ${addressOf(request.sourceEndpoint)}` : '';
  const own = isAddressed ? named(location, store) : undefined;
  return request.label === undefined ? own : { ...named(request.label), isLabel: true, former: own };
}

/** What to pass as a label to become this source. A name that a shell would take apart is no use. */
export function labelFor({ id, name }: Pick<SourceName, 'id' | 'name'>): string {
  return named(name).id === id && !/^-|[\s"'`$&|;<>()*{]/.test(name) ? name : `source:${id}`;
}

/** Stands for an address, with any parameter that may be a token. */
export function addressKey({ id, variant = '' }: SourceName): string {
  return id + variant;
}

/** Whether a label may be meant as the relative path of the local list with this name. Only the absolute one is that list. */
export function mayBePathOf(label: string, name: string): boolean {
  const [tail, path] = [label, name].map((each) => each.replaceAll('\\', '/').replace(/^(\.\.?\/)+/, ''));
  return !path?.includes('://') && path?.endsWith(`/${tail}`) === true;
}

/** Whether the label is another address than the source's own, which says that the source has moved from there. */
export function isLabelledAsMoved({ id, name, former }: Source): boolean {
  return former !== undefined && former.id !== id && (ADDRESS.test(name) || BY_ID.test(name));
}

/** Whether the job compares a listing with a record. A single URL does so only if it is versioned. */
export function isMirror({
  url,
  versioned,
  rollback,
}: Pick<CheckedRequest, 'url' | 'versioned' | 'rollback'>): boolean {
  return versioned === true || (url === undefined && rollback === undefined);
}

/** The same for jobs that bring one destination up to date with one source. Empty for any other job. */
export function mirrorKey({ request, givenFiles }: Pick<JobRow, 'request' | 'givenFiles'>): string {
  if (!isMirror(request)) return '';
  const source = sourceOf(request)?.id ?? givenFiles ?? request.source ?? request.archive;
  return shortHash(`${source} ${request.to} ${request.dryRun === true}`);
}
