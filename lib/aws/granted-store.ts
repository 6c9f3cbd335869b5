import { RangehaulError } from '../errors.js';
import type { Store } from '../job/ports.js';
import { printable } from '../text.js';

/** S3 takes a `..` segment literally, but other stores, and tools that copy keys to a disk, would follow it. */
export function isGranted(grant: string, location: string): boolean {
  return location.startsWith(grant) && !/(^|[/\\])\.\.([/\\]|$)/.test(location.slice(grant.length));
}

/** @param grant `s3://bucket/` or `s3://bucket/prefix/`. Nothing outside it is touched, whatever the role allows. */
export function grantedStore(store: Store, grant: string): Store {
  const inside = (location: string): string => {
    if (isGranted(grant, location)) return location;
    throw new RangehaulError('write_denied', `${printable(location)} is outside ${grant}. Name a place under that.`);
  };
  return {
    check: async (location) => store.check(inside(location)),
    stat: async (location) => store.stat(inside(location)),
    read: async (location, signal) => store.read(inside(location), signal),
    put: async (location, ...rest) => store.put(inside(location), ...rest),
    begin: async (location, attributes) => store.begin(inside(location), attributes),
    upload: (location, uploadId) => store.upload(inside(location), uploadId),
    abortStrays: async (location) => store.abortStrays(inside(location)),
  };
}
