import type { Store } from './ports.js';

/** Calls `assertAllowed` on every location first. The paths in a list are not known when its job is submitted. */
export function guardedStore(store: Store, assertAllowed: (location: string) => void): Store {
  const allowed = (location: string): string => {
    assertAllowed(location);
    return location;
  };
  return {
    check: async (location) => store.check(allowed(location)),
    list: (folder, ...rest) => store.list(allowed(folder), ...rest),
    delete: async (location) => store.delete(allowed(location)),
    removeDrafts: async (folder, writer) => store.removeDrafts?.(allowed(folder), writer),
    stat: async (location) => store.stat(allowed(location)),
    read: async (location, signal) => store.read(allowed(location), signal),
    put: async (location, ...rest) => store.put(allowed(location), ...rest),
    write: async (location, ...rest) => store.write(allowed(location), ...rest),
    copy: async (source, location, ...rest) =>
      store.copy({ ...source, location: allowed(source.location) }, allowed(location), ...rest),
    link: async (location, target) => store.link?.(allowed(location), target),
    begin: async (location, attributes) => store.begin(allowed(location), attributes),
    upload: (location, uploadId) => store.upload(allowed(location), uploadId),
    unfinished: async (location, signal) => store.unfinished(allowed(location), signal),
    abortStrays: async (location) => store.abortStrays(allowed(location)),
  };
}
