// A file whose ETag or date has changed often has the same bytes. Writing those again would cost a second copy in a
// versioned bucket, and an early-deletion fee in an archive class. So the stored object stays if it is proven the same.

import { hash } from 'node:crypto';
import { algorithmOf, type Checksum, crc32Checksum } from '../checksum/checksum.js';
import type { Step } from '../engine/step.js';
import type { StoredPart } from '../job/ports.js';
import type { Cause } from '../job/records.js';
import { statOf } from './retries.js';
import { checksumOfStored } from './stored-digest.js';
import { storeOf } from './versions/overlay.js';

/** What has been downloaded and checked: all its bytes, or the parts that hold them. */
type Download = { sizeBytes: number; crc32: number } & ({ bytes: Uint8Array } | { parts: readonly StoredPart[] });

/** A CRC-32 is no proof. An ETag is, where it is made of MD5s, and otherwise only the stored bytes are. */
export async function isAlreadyStored(
  step: Step,
  location: string,
  cause: Cause | undefined,
  download: Download,
): Promise<boolean> {
  const { mayStay, checksum } = cause ?? {};
  if (mayStay?.size !== download.sizeBytes) return false;
  if (checksum && algorithmOf(checksum) === 'crc32' && checksum !== crc32Checksum(download.crc32)) return false;
  const isSame =
    etagOf(download) === mayStay.stamp || ('bytes' in download && (await holds(step, location, download.bytes)));
  return isSame && (await statOf(step, location))?.stamp === mayStay.stamp;
}

function etagOf(download: Download): string {
  if ('bytes' in download) return hash('md5', download.bytes);
  const digests = download.parts.map(({ tag }) => Buffer.from(tag.replaceAll('"', ''), 'hex'));
  return `${hash('md5', Buffer.concat(digests))}-${digests.length}`;
}

/** One that cannot be read is written again. */
async function holds(step: Step, location: string, bytes: Uint8Array): Promise<boolean> {
  const { engine, signal } = step;
  const expected: Checksum = `sha256:${hash('sha256', bytes)}`;
  const found = await checksumOfStored(
    { ...engine.ports, store: storeOf(step), signal },
    location,
    expected,
    bytes.length,
  ).catch(() => {
    signal.throwIfAborted();
  });
  return found?.checksum === expected;
}
