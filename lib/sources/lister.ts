import type { HostPlugin } from './plugin.js';
import type { Lister } from './source.js';

/** Loads the code for lists and hosts, or for archives, only when a request needs it. */
export function createLister(plugins: readonly HostPlugin[] = []): Lister {
  return async function* list(context) {
    if (context.request.archive === undefined) yield* (await import('./list-source.js')).listSource(context, plugins);
    else yield* (await import('../remote/archive/list-archive.js')).listArchive(context);
  };
}
