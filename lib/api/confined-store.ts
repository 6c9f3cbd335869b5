import { RangehaulError } from '../errors.js';
import { guardedStore } from '../job/guarded-store.js';
import type { Store } from '../job/ports.js';
import { isUnder } from './destinations.js';

/** A path that is under the folder by its name may still lead out of it through a link. */
export function confineStore(store: Store, folder: string): Store {
  return guardedStore(store, (location) => {
    if (!location.startsWith('s3://') && isUnder(folder, location)) return;
    throw new RangehaulError('write_denied', `${location} leads out of ${folder}. Remove the link on its way.`);
  });
}
