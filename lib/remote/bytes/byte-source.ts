import { differenceBetween, sourceChanged, type Version } from '../../origin/placement.js';
import type { ByteRange } from '../../units.js';

export type SizedVersion = Version & { sizeBytes: number };

/** One version of a file, anywhere. Caching, merging and sharing are built above it. */
export interface ByteSource {
  /** A source that was opened by its size alone learns the rest from its first reply. */
  readonly version: SizedVersion;
  readonly contentType: string | undefined;
  /**
   * Feeds the sink the whole range, in order and each byte once, and only bytes of this version. They are the sink's
   * to keep. It retries what may pass, and never waits for its caller, so it cannot hold a connection that another
   * fetch needs.
   */
  fetch(range: ByteRange, sink: (bytes: Uint8Array) => void, signal: AbortSignal): Promise<void>;
  close(): Promise<void>;
}

/** Whether another reading of the same address could be told from this one. */
export function isIdentifiable({ etag, lastModified }: Version): boolean {
  return etag !== undefined || lastModified !== undefined;
}

/** For a few bytes that are not worth a block. */
export async function fetchBytes(source: ByteSource, range: ByteRange, signal: AbortSignal): Promise<Buffer> {
  const chunks: Uint8Array[] = [];
  await source.fetch(range, (bytes) => chunks.push(bytes), signal);
  return Buffer.concat(chunks);
}

/** Passes the source on if it is of this version. Otherwise it closes it, and rejects. */
export async function ifVersion(source: ByteSource, version: Version, url: string): Promise<ByteSource> {
  const difference = differenceBetween(version, source.version);
  if (!difference) return source;
  await source.close();
  throw sourceChanged(url, difference);
}
