import type { HostPlugin } from '../../sources/plugin.js';
import type { Lister } from '../../sources/source.js';

/** Loads the code for lists and hosts, or for archives, only when a request needs it. */
export function createLister(plugins: readonly HostPlugin[] = []): Lister {
  return async function* list(context) {
    if (context.request.archive === undefined)
      yield* (await import('../../sources/list-source.js')).listSource(context, plugins);
    else yield* (await import('../../archive/list-archive.js')).listArchive(context);
  };
}
