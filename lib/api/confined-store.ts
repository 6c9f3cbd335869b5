import { RangehaulError } from '../errors.js';
import type { Store } from '../job/ports.js';
import { isUnder } from './destinations.js';

/** The paths in a list are not known when its job is submitted, and one may lead through a link out of the folder. */
export function confineStore(store: Store, folder: string): Store {
  const inside = (location: string): string => {
    if (!location.startsWith('s3://') && isUnder(folder, location)) return location;
    throw new RangehaulError('write_denied', `${location} leads out of ${folder}. Remove the link on its way.`);
  };
  return {
    check: async (location) => store.check(inside(location)),
    stat: async (location) => store.stat(inside(location)),
    read: async (location, signal) => store.read(inside(location), signal),
    put: async (location, ...rest) => store.put(inside(location), ...rest),
    begin: async (location, attributes) => store.begin(inside(location), attributes),
    upload: (location, uploadId) => store.upload(location, uploadId),
    abortStrays: (location) => store.abortStrays(location),
  };
}
