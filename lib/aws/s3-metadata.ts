// A file's attributes as S3 holds them. User metadata is ASCII, and 2 KB in all.
import type { CreateMultipartUploadRequest, StorageClass } from '@aws-sdk/client-s3';
import { assertReadable, FORMAT } from '../job/format.js';
import type { Attributes, Provenance } from '../job/ports.js';

/** Leaves room for stores that count the `x-amz-meta-` of each name. */
const METADATA_BYTES = 1900;
const FORMAT_NAME = 'rangehaul-format';

/** In the order in which they get room. */
const NAMES: Record<keyof Provenance, string> = {
  writer: 'rangehaul-writer',
  sourceId: 'rangehaul-source-id',
  checksum: 'rangehaul-checksum',
  lastModified: 'rangehaul-last-modified',
  etag: 'rangehaul-etag',
  source: 'rangehaul-source',
};
const FIELDS = Object.entries(NAMES) as [keyof Provenance, string][];

/** Beside what is not ASCII: spaces that HTTP would fold or trim, and the `=?` that S3 reads as an encoded word. */
const UNSAFE = /[^ -~]|\\|^ | (?= |$)|=(?=\?)/g;

type ObjectSettings = Omit<CreateMultipartUploadRequest, 'Bucket' | 'Key'>;

export function objectSettings({ provenance, contentType, storageClass, kmsKeyId }: Attributes): ObjectSettings {
  return {
    Metadata: provenance && toMetadata(provenance),
    ContentType: [contentType, contentType?.split(';')[0]].find((type) => /^[!-~][ -~]{0,255}$/.test(type ?? '')),
    StorageClass: storageClass as StorageClass | undefined,
    ServerSideEncryption: kmsKeyId === undefined ? undefined : 'aws:kms',
    SSEKMSKeyId: kmsKeyId,
  };
}

/** Only the source is ever shortened. Any other field is whole or absent, or two versions could look the same. */
function toMetadata(provenance: Provenance): Record<string, string> {
  const metadata: Record<string, string> = { [FORMAT_NAME]: String(FORMAT) };
  let roomBytes = METADATA_BYTES;
  for (const [field, name] of FIELDS) {
    let value = (provenance[field] ?? '').replace(UNSAFE, (unit) => {
      return `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
    });
    const mostBytes = Math.max(0, roomBytes - name.length);
    if (value.length > mostBytes) {
      value = field === 'source' ? value.slice(0, mostBytes).replace(/ ?(\\u?[\da-f]{0,3})?$/, '') : '';
    }
    if (value === '') continue;
    metadata[name] = value;
    roomBytes -= name.length + value.length;
  }
  return metadata;
}

export function provenanceIn(metadata: Record<string, string> | undefined, location: string): Provenance | undefined {
  if (metadata?.[FORMAT_NAME] === undefined) return undefined;
  assertReadable(Number(metadata[FORMAT_NAME]), `The metadata of ${location}`);
  const found: Partial<Record<keyof Provenance, string>> = { source: '' };
  for (const [field, name] of FIELDS) {
    const value = metadata[name]?.replace(/\\u([\da-f]{4})/g, (_, hex) => String.fromCharCode(Number(`0x${hex}`)));
    if (value !== undefined) found[field] = value;
  }
  return found.writer && found.sourceId ? (found as Provenance) : undefined;
}
