import { presigner } from '../aws/s3/presigner.js';
import { inlineHashing } from '../checksum/hashing.js';
import { Catalog } from '../coordinator/listing/catalog.js';
import { createLister } from '../coordinator/listing/lister.js';
import { withReplyNames } from '../coordinator/listing/reply-names.js';
import { ownUrl } from '../engine/engine.js';
import type { Environment } from '../environment.js';
import type { FileSpec } from '../job/records.js';
import { checkRequest } from '../job/request-schema.js';
import { withAddressing } from '../s3-addressing.js';
import type { ListContext, ListedFile } from '../sources/source.js';
import type { MachineOptions } from './machine.js';
import { machineStore } from './machine-store.js';
import { MemoryTable } from './memory-table.js';
import { standaloneSession } from './network.js';
import { localPathOf, localReader, resolveDestination } from './places.js';

type PreviewOptions = MachineOptions & { signal: AbortSignal };

/** The files that a `source` or `archive` request would fetch, a page at a time. It writes nothing. */
export async function* preview(input: unknown, options: PreviewOptions, env: Environment): AsyncGenerator<FileSpec[]> {
  for await (const { files, catalog } of pagesOf(input, options, env))
    yield files.flatMap((file) => catalog.add(file) ?? []);
}

/** The files as the source gives them, each with whether the filters take it. */
export async function* listed(
  input: Record<string, unknown>,
  options: PreviewOptions,
  env: Environment,
): AsyncGenerator<{ file: ListedFile; isWanted: boolean }> {
  const isNamedLater = input.naming === 'reply';
  for await (const { files, catalog } of pagesOf(
    { ...input, naming: isNamedLater ? undefined : input.naming },
    options,
    env,
  )) {
    for (const file of files) yield { file, isWanted: isNamedLater || catalog.want(file) !== undefined };
  }
}

async function* pagesOf(
  input: unknown,
  options: PreviewOptions,
  givenEnv: Environment,
): AsyncGenerator<{ files: ListedFile[]; catalog: Catalog }> {
  const env = withAddressing(givenEnv, options.s3Addressing);
  const checked = checkRequest(input);
  const field = checked.archive === undefined ? 'source' : 'archive';
  const request = {
    ...checked,
    to: resolveDestination(checked.to),
    [field]: localPathOf(checked[field] ?? '') ?? checked[field],
  };
  const { connections, trustHosts, headers, timeout, insecure } = request;
  const homeUrl = ownUrl(request);
  const home = homeUrl === undefined ? undefined : { url: homeUrl, headers };
  const { session, close } = standaloneSession({ ...options, connections, trustHosts, home, timeout, insecure }, env);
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
    const pages = createLister(options.plugins)(context);
    for await (const { files } of request.naming === 'reply' ? withReplyNames(pages, context, () => session) : pages)
      yield { files, catalog };
  } finally {
    await Promise.all([close(), store.close()]);
  }
}
