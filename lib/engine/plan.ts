// Sizing, as pure arithmetic.
import { algorithmOf, type Checksum } from '../checksum/checksum.js';
import { RangehaulError } from '../errors.js';
import type { JobRow, Plan } from '../job/records.js';
import type { CheckedRequest } from '../job/request.js';
import { formatSize, GiB, MiB } from '../units.js';
import type { Profile } from './profile.js';

export const MAX_PARTS = 10_000;
const DEFAULT_PART_BYTES = 8 * MiB;
/** Where the length is unknown the parts cannot be sized to it. This allows 312 GiB. */
const UNSIZED_PART_BYTES = 32 * MiB;
/** At 78 MB/s each, workers then finish about 150 parts a second together. */
const PART_BYTES_PER_WORKER = MiB / 2;
/** So few that a partition could take their writes in one second. */
const FEW_PARTS = 250;
/** The most that Node can hash or write in one call. */
const MAX_PART_BYTES = 2 * GiB - MiB;
const MAX_ONE_PUT_BYTES = 64 * MiB;
/** One being filled, one being uploaded, and one for taking over the part that holds up the digest. */
export const LEAST_BUFFERS = 3;
/** A savable digest takes about 310 MB/s, and a function fetches about 78. */
const WORKERS_PER_DIGEST = 6;
const MAX_SHARDS = 32;
/** A file spends only some of its time on a connection, and the rest on the store and the ledger. */
const FILES_PER_CONNECTION = 3;
const LEAST_FILES_AT_ONCE = 16;
const MOST_FILES_AT_ONCE = 256;

type Sizing = Pick<CheckedRequest, 'connections' | 'partSize'>;

/** A file up to this size is one GET and one PutObject. */
export function smallFileBytes({ partSize = DEFAULT_PART_BYTES }: Sizing): number {
  return Math.min(partSize, MAX_ONE_PUT_BYTES);
}

/** The size asked for, raised until 10,000 parts hold the file, and to a whole number of the publisher's pieces. */
export function partBytesFor(sizeBytes: number | undefined, request: Sizing, profile: Profile, pieceBytes = 1): number {
  const wantedBytes = request.partSize ?? defaultPartBytes(sizeBytes, request, profile);
  const leastBytes = (sizeBytes ?? 0) / MAX_PARTS;
  const neededBytes = leastBytes <= wantedBytes ? leastBytes : Math.ceil(leastBytes / MiB) * MiB;
  const partBytes = Math.ceil(Math.max(Math.min(wantedBytes, MAX_PART_BYTES), neededBytes) / pieceBytes) * pieceBytes;
  const bufferBytes = Math.min(partBytes, sizeBytes ?? Infinity);
  if (bufferBytes > MAX_PART_BYTES) {
    const message = `The file needs parts of ${formatSize(partBytes)}, and the largest is 2 GiB: at most 19.5 TiB a file.`;
    throw new RangehaulError('too_large', message);
  }
  if (bufferBytes * LEAST_BUFFERS > profile.mostMemoryBytes) {
    throw new RangehaulError(
      'too_large',
      `Parts of ${formatSize(partBytes)} need ${formatSize(bufferBytes * LEAST_BUFFERS)} of buffers, and a worker has ` +
        `${formatSize(profile.mostMemoryBytes)}. Give the workers more memory` +
        `${wantedBytes > neededBytes ? ', or choose a smaller part size' : ''}.`,
    );
  }
  return partBytes;
}

/** Each part is two writes to one partition of the ledger, so many workers must have large parts or few. */
function defaultPartBytes(sizeBytes: number | undefined, { connections }: Sizing, profile: Profile): number {
  if (sizeBytes === undefined) return UNSIZED_PART_BYTES;
  const busyBytes = (connections / profile.connectionsPerWorker) * PART_BYTES_PER_WORKER;
  const calmBytes = Math.min(busyBytes, sizeBytes / FEW_PARTS, profile.memoryBytes / (2 * LEAST_BUFFERS));
  return calmBytes > DEFAULT_PART_BYTES ? Math.floor(calmBytes / MiB) * MiB : DEFAULT_PART_BYTES;
}

export function partCount({ sizeBytes, partBytes }: Pick<Plan, 'sizeBytes' | 'partBytes'>): number {
  return Math.max(1, Math.ceil(sizeBytes / partBytes));
}

export function partExtent(
  plan: Pick<Plan, 'sizeBytes' | 'partBytes'>,
  number: number,
): { offset: number; sizeBytes: number } {
  const offset = (number - 1) * plan.partBytes;
  return { offset, sizeBytes: Math.min(plan.partBytes, plan.sizeBytes - offset) };
}

/** A CRC-32 follows from the parts' own. Any other digest must be fed them in order. */
export function needsChain(checksum: Checksum | undefined): checksum is Checksum {
  return checksum !== undefined && algorithmOf(checksum) !== 'crc32';
}

export function workerCount(
  parts: number,
  checksum: Checksum | undefined,
  { connections }: Sizing,
  profile: Profile,
): number {
  const useful = Math.ceil(Math.min(connections, parts) / profile.connectionsPerWorker);
  return Math.max(1, Math.min(useful, needsChain(checksum) ? WORKERS_PER_DIGEST : Infinity));
}

export function shardCount(
  { url, connections }: Pick<CheckedRequest, 'url' | 'connections'>,
  profile: Profile,
): number {
  return url === undefined
    ? Math.max(1, Math.min(MAX_SHARDS, Math.ceil(connections / profile.connectionsPerShard)))
    : 1;
}

export function shardConnections(job: JobRow): number {
  return Math.ceil(job.request.connections / job.lanes);
}

/** How many files a shard may be on, apart from those that only wait. */
export function filesAtOnce(job: JobRow): number {
  return Math.min(MOST_FILES_AT_ONCE, Math.max(LEAST_FILES_AT_ONCE, FILES_PER_CONNECTION * shardConnections(job)));
}
