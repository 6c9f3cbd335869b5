import { differenceBetween, isStrong, placementOf, rangeHeader, type Version, versionOf } from './placement.js';
import type { Session, Target } from './session.js';

/** Whether two sightings are surely of one version: nothing differs, and an ETag or a date is there to say so. */
export function isSameVersion(known: Version, seen: Version): boolean {
  const hasEvidence = Boolean((known.etag && seen.etag) || (known.lastModified && seen.lastModified));
  return hasEvidence && !differenceBetween(known, { ...seen, encoding: undefined });
}

/**
 * Asks whether the source is still this version, for no body or a single byte. It asks once, and any fault is a no:
 * the probe that then follows has the retries, and compares the versions again.
 */
export async function isStill(session: Session, target: Target, known: Version, signal: AbortSignal): Promise<boolean> {
  const { etag, lastModified, sizeBytes } = known;
  if (!etag && !lastModified) return false;
  const headers = {
    ...(sizeBytes !== 0 && rangeHeader({ start: 0, end: 1 })),
    ...(isStrong(etag) && { 'if-none-match': etag }),
    ...(!etag && { 'if-modified-since': lastModified }),
  };
  try {
    const reply = await session.get(target, { signal, headers, accept: [304] });
    reply.close();
    if (reply.status === 304)
      return !differenceBetween(known, { ...versionOf(reply.headers, undefined), encoding: undefined });
    const seen = placementOf(reply)?.version;
    return seen !== undefined && isSameVersion(known, seen);
  } catch {
    signal.throwIfAborted();
    return false;
  }
}
