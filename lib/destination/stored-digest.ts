import { algorithmOf, type Checksum } from '../checksum/checksum.js';
import type { Hashing } from '../checksum/hashing.js';
import type { Store } from '../job/ports.js';

/** As `like`, where any strong digest will do. */
export const SHA256: Checksum = 'sha256:';

interface Digested {
  checksum: Checksum;
  sizeBytes: number;
}

/** The digest of the same kind as `like`. `sizeBytes` is what the stream is expected to have. */
export async function checksumOfStream(
  hashing: Hashing,
  chunks: AsyncIterable<Uint8Array>,
  like: Checksum,
  sizeBytes: number | undefined,
): Promise<Digested> {
  const digest = await hashing.start({ algorithm: algorithmOf(like), sizeBytes });
  let foundBytes = 0;
  try {
    for await (const chunk of chunks) {
      foundBytes += chunk.length;
      await digest.update(chunk);
    }
    return { checksum: await digest.finish(), sizeBytes: foundBytes };
  } catch (error) {
    digest.discard();
    throw error;
  }
}

/** Nothing if there is no such file. */
export async function checksumOfStored(
  { store, hashing, signal }: { store: Store; hashing: Hashing; signal: AbortSignal },
  location: string,
  like: Checksum,
  sizeBytes: number | undefined,
): Promise<Digested | undefined> {
  const chunks = await store.read(location, signal);
  return chunks && checksumOfStream(hashing, chunks, like, sizeBytes);
}
