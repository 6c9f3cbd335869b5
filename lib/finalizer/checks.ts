// What a file must pass before it becomes visible.
import { assertChecksum, type Checksum, crc32Checksum } from '../checksum/checksum.js';
import { needsChain } from '../engine/plan.js';
import { RangehaulError } from '../errors.js';
import type { StoredPart } from '../job/ports.js';
import type { PartRow, Plan } from '../job/records.js';

export function assertTiles(parts: readonly StoredPart[], { path, sizeBytes }: Plan): void {
  const end = parts.reduce(
    (at, part, index) => (part.offset === at && part.number === index + 1 ? at + part.sizeBytes : Number.NaN),
    0,
  );
  if (end !== sizeBytes)
    throw new RangehaulError('part_mismatch', `The parts of ${path} do not add up to its ${sizeBytes} bytes.`);
}

/** Holds the publisher's checksum against the digest that the last part carries, or against the parts' CRC. */
export function assertDigest({ path, checksum }: Plan, lastPart: PartRow | undefined, crc32: number): void {
  if (checksum)
    assertChecksum(path, needsChain(checksum) ? (lastPart?.hashState as Checksum) : crc32Checksum(crc32), checksum);
}
