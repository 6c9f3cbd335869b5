import { RangehaulError } from '../errors.js';
import { guardedStore } from '../job/guarded-store.js';
import type { Store } from '../job/ports.js';
import { printable } from '../text.js';

/** S3 takes a `..` segment literally, but other stores, and tools that copy keys to a disk, would follow it. */
export function isGranted(grant: string, location: string): boolean {
  return location.startsWith(grant) && !/(^|[/\\])\.\.([/\\]|$)/.test(location.slice(grant.length));
}

/** @param grant `s3://bucket/` or `s3://bucket/prefix/`. Nothing outside it is touched, whatever the role allows. */
export function grantedStore(store: Store, grant: string): Store {
  return guardedStore(store, (location) => {
    if (isGranted(grant, location)) return;
    throw new RangehaulError('write_denied', `${printable(location)} is outside ${grant}. Name a place under that.`);
  });
}
