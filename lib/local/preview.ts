import { presigner } from '../aws/s3/presigner.js';
import { inlineHashing } from '../checksum/hashing.js';
import { Catalog } from '../coordinator/catalog.js';
import { createLister } from '../coordinator/lister.js';
import { ownUrl } from '../engine/engine.js';
import type { Environment } from '../environment.js';
import type { FileSpec } from '../job/records.js';
import { checkRequest } from '../job/request-schema.js';
import type { ListContext } from '../sources/source.js';
import type { MachineOptions } from './machine.js';
import { machineStore } from './machine-store.js';
import { MemoryTable } from './memory-table.js';
import { standaloneSession } from './network.js';
import { localPathOf, localReader, resolveDestination } from './places.js';

/** The files that a `source` or `archive` request would fetch, a page at a time. It writes nothing. */
export async function* preview(
  input: unknown,
  options: MachineOptions & { signal: AbortSignal },
  env: Environment,
): AsyncGenerator<FileSpec[]> {
  const checked = checkRequest(input);
  const field = checked.archive === undefined ? 'source' : 'archive';
  const request = {
    ...checked,
    to: resolveDestination(checked.to),
    [field]: localPathOf(checked[field] ?? '') ?? checked[field],
  };
  const { connections, trustHosts, headers } = request;
  const homeUrl = ownUrl(request);
  const home = homeUrl === undefined ? undefined : { url: homeUrl, headers };
  const { session, close } = standaloneSession({ ...options, connections, trustHosts, home }, env);
  const store = machineStore(new MemoryTable(), inlineHashing, env);
  const catalog = await Catalog.for(request);
  const context: ListContext = {
    request,
    session,
    presign: presigner(env),
    env,
    signal: options.signal,
    cursor: undefined,
    readLocal: localReader(store),
    wants: (path) => catalog.wants(path),
    warn: (message) => options.onWarning?.(message),
    deadlineMs: Infinity,
  };
  try {
    for await (const { files } of createLister(options.plugins)(context))
      yield files.flatMap((file) => catalog.add(file) ?? []);
  } finally {
    await Promise.all([close(), store.close()]);
  }
}
