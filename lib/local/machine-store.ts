import type { Hashing } from '../checksum/hashing.js';
import type { Environment } from '../environment.js';
import { RangehaulError } from '../errors.js';
import { isS3 } from '../job/destination.js';
import type { Store, Table, Upload } from '../job/ports.js';
import { FolderStore } from './folder/store.js';
import { FragmentFiles } from './fragment-files.js';

interface MachineStore extends Store {
  close(): Promise<void>;
}

interface S3Options {
  /** Where unfinished parts are kept while their job is stopped. Without it they are fetched again. */
  fragmentFolder?: string;
  /** Gives the request's timeout, if it has one. */
  timeoutMs?: () => number | undefined;
}

/** Folders and S3 behind one port. The SDK loads only when a location in S3 is first used. */
export function machineStore(
  table: Table,
  hashing: Hashing,
  env: Environment,
  { fragmentFolder, timeoutMs }: S3Options = {},
): MachineStore {
  const folder = new FolderStore(table);
  let s3: Promise<Store & { close(): void }> | undefined;
  const storeAt = async (location: string): Promise<Store> => {
    if (!isS3(location)) return folder;
    s3 ??= import('../aws/s3/store.js').then(
      ({ S3Store, createS3Client }) => new S3Store(createS3Client(env, timeoutMs), { hashing }),
    );
    return s3;
  };
  const lazyUpload = (location: string, uploadId: string): Upload => {
    const upload = storeAt(location).then((store) => store.upload(location, uploadId));
    upload.catch(() => {});
    const fragments = fragmentFolder === undefined ? undefined : new FragmentFiles(fragmentFolder, location, uploadId);
    return {
      async writePart(part, ...rest) {
        const stored = await (await upload).writePart(part, ...rest);
        await fragments?.remove(part);
        return stored;
      },
      writeFragment: fragments?.write.bind(fragments),
      readFragment: fragments?.read.bind(fragments),
      heldParts: async (parts) => (await upload).heldParts(parts),
      commit: async (...given) => (await upload).commit(...given),
      tag: async (tags) => (await upload).tag?.(tags),
      async abort() {
        await fragments?.remove();
        await (await upload).abort();
      },
    };
  };
  return {
    check: async (location) => (await storeAt(location)).check(location),
    async *list(location, ...rest) {
      yield* (await storeAt(location)).list(location, ...rest);
    },
    delete: async (location) => (await storeAt(location)).delete(location),
    removeDrafts: async (location, writer) => (await storeAt(location)).removeDrafts?.(location, writer),
    stat: async (location) => (await storeAt(location)).stat(location),
    read: async (location, signal) => (await storeAt(location)).read(location, signal),
    put: async (location, ...rest) => (await storeAt(location)).put(location, ...rest),
    write: async (location, ...rest) => (await storeAt(location)).write(location, ...rest),
    async copy(source, location, ...rest) {
      if (isS3(source.location) !== isS3(location))
        throw new RangehaulError('unsupported', 'A file cannot be copied between a folder and a bucket.');
      return (await storeAt(location)).copy(source, location, ...rest);
    },
    link: async (location, target) => (await storeAt(location)).link?.(location, target),
    begin: async (location, attributes) => (await storeAt(location)).begin(location, attributes),
    upload: (location, uploadId) =>
      isS3(location) ? lazyUpload(location, uploadId) : folder.upload(location, uploadId),
    unfinished: async (location, signal) => (await storeAt(location)).unfinished(location, signal),
    abortStrays: async (location) => (await storeAt(location)).abortStrays(location),
    close: async () => (await s3?.catch(() => undefined))?.close(),
  };
}
