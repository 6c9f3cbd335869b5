// What the parsed flags hold, and the request and the settings that they make.
import { invalidField } from '../errors.js';
import { type CheckedRequest, COLUMN_FIELDS } from '../job/request.js';
import type { MachineOptions } from '../local/open-machine.js';
import type { SourceOptions } from '../origin/protocols/access.js';
import type { Addressing } from '../s3-addressing.js';
import { loadPlugin } from '../sources/plugin.js';
import { type Terminal, warn } from './terminal.js';

/** The flags that go into the request as they are, under the same name. */
const SAME_AS_REQUEST = [
  ...(['checksum', 'include', 'exclude', 'ifExists', 'decompress', 'keepTime', 'insecure'] as const),
  ...(['storageClass', 'kmsKeyId', 'allowHtml', 'ignoreAnnouncedChecksums'] as const),
  ...(['format', 'baseUrl', 'encoding', 'items', 'next', 'nextParam', 'sidecarChecksums', 'allowMissing'] as const),
  ...(['naming', 'match', 'newest', 'require', 'unpack', 'members', 'layout', 'date', 'maxShrink'] as const),
  ...(['dryRun', 'delete', 'maxDelete', 'label', 'adopt', 'locked', 'versioned', 'copyCurrent'] as const),
] as const;

export interface Flags extends Partial<Pick<CheckedRequest, (typeof SAME_AS_REQUEST)[number]>>, SourceOptions {
  connections?: string;
  partSize?: string;
  limitRate?: string;
  timeout?: string;
  maxSize?: string;
  minSize?: string;
  minAge?: string;
  minFiles?: string;
  keep?: string;
  newestCount?: string;
  missingStatus?: string[];
  /** False under --no-ranges. */
  ranges?: boolean;
  header?: string[];
  mirror?: string[];
  tag?: string[];
  column?: string[];
  trustHost?: string[];
  plugin?: string[];
  ca?: string;
  cert?: string;
  key?: string;
  s3Addressing?: Addressing;
  endpointUrl?: string;
  profile?: string;
  /** `NAME:PASSWORD`, or a name alone. */
  user?: string;
  output?: string;
  identity?: string;
  oauth?: string;
  file?: string;
  stack?: string;
  api?: string;
  detach?: boolean;
  json?: boolean;
  quiet?: boolean;
  verbose?: boolean;
  /** The command is `get`. */
  isSingle?: boolean;
}

export function headersOf({ header }: Flags): Record<string, string> | undefined {
  const pairs = header?.map((line) => {
    const colon = line.indexOf(':');
    if (colon < 1) throw invalidField('headers', 'Write each as "Name: value".');
    return [line.slice(0, colon).trim(), line.slice(colon + 1).trim()];
  });
  return pairs && Object.fromEntries(pairs);
}

function columnsOf({ column }: Flags): Record<string, string | number> | undefined {
  const columns = new Map<string, string | number>();
  for (const text of column ?? []) {
    const [, given = '', name = ''] = /^([^=]*)=(.*)$/s.exec(text) ?? [];
    const field = COLUMN_FIELDS.find((each) => each === given.trim().toLowerCase());
    if (!field)
      throw invalidField('columns', `Write FIELD=NAME or FIELD=NUMBER. The fields are ${COLUMN_FIELDS.join(', ')}.`);
    if (columns.has(field)) throw invalidField('columns', `${field} is chosen twice. Give one column for it.`);
    columns.set(field, /^\d+$/.test(name) ? Number(name) : name);
  }
  return column && Object.fromEntries(columns);
}

function tagsOf({ tag }: Flags): Record<string, string> | undefined {
  const tags = new Map<string, string>();
  for (const pair of tag ?? []) {
    const [, key, value = ''] = /^([^=]+)=(.*)$/s.exec(pair) ?? [];
    if (key === undefined || tags.has(key)) throw invalidField('tags', 'Write each as KEY=VALUE, and each key once.');
    tags.set(key, value);
  }
  return tag && Object.fromEntries(tags);
}

function numberIn(text: string | undefined, field: string, example: number): number | undefined {
  if (text === undefined) return undefined;
  if (!/^\d+$/.test(text)) throw invalidField(field, `Give a whole number, such as ${example}.`);
  return Number(text);
}

export function connectionsOf({ connections }: Flags): number | undefined {
  return numberIn(connections, 'connections', 16);
}

export function sourceOptionsOf({ hostKey, sourceProfile, sourceEndpoint, requesterPays }: Flags): SourceOptions {
  return { hostKey, sourceProfile, sourceEndpoint, requesterPays };
}

/** The request's fields that come from flags. They are validated with the rest of it. */
export function requestFields(flags: Flags): Record<string, unknown> {
  const { partSize, limitRate, timeout, maxSize, minSize, minAge, mirror: mirrors, trustHost: trustHosts } = flags;
  return {
    ...Object.fromEntries(SAME_AS_REQUEST.map((name) => [name, flags[name]])),
    ...{ partSize, limitRate, timeout, maxSize, minSize, minAge, mirrors, trustHosts },
    noRanges: flags.ranges === false || undefined,
    newestCount: numberIn(flags.newestCount, 'newestCount', 3),
    keep: numberIn(flags.keep, 'keep', 3),
    minFiles: numberIn(flags.minFiles, 'minFiles', 1),
    missingStatus: flags.missingStatus
      ?.flatMap((codes) => codes.split(','))
      .map((code) => numberIn(code.trim(), 'missingStatus', 403)),
    columns: columnsOf(flags),
    tags: tagsOf(flags),
    ...sourceOptionsOf(flags),
    headers: headersOf(flags),
    connections: connectionsOf(flags),
  };
}

export async function machineOptions(flags: Flags, terminal: Terminal): Promise<MachineOptions> {
  const { ca, cert, key, identity, oauth, user, s3Addressing, plugin = [], quiet } = flags;
  const onWarning = quiet ? undefined : (message: string): void => warn(terminal, message);
  return {
    ca,
    cert,
    key,
    identity,
    oauth,
    user,
    s3Addressing,
    plugins: await Promise.all(plugin.map(loadPlugin)),
    onWarning,
  };
}
