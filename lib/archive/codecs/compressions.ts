// The compressed formats: how each is told, by content and by name, and its decoder, which is loaded when it is used.
import type { Decoder, Warn } from './streams.js';

export const MAGIC_BYTES = 10;

const COMPRESSIONS = {
  gzip: { magic: /^1f8b/, load: async () => (await import('./gzip.js')).gunzip },
  xz: { magic: /^fd377a585a00/, load: async () => (await import('./xz.js')).unxz },
  // "BZh" is also how a text may start, so the mark of the first block, or of the end, is taken too.
  bzip2: { magic: /^425a683[1-9](314159265359|177245385090)/, load: async () => (await import('./bzip2.js')).bunzip2 },
  // pzstd starts with a skippable frame.
  zstd: { magic: /^(28b52ffd|5.2a4d18)/, load: async () => (await import('./zstd.js')).unzstd },
} satisfies Record<string, { magic: RegExp; load(): Promise<Decoder> }>;

export type Compression = keyof typeof COMPRESSIONS;

export function isCompression(format: string): format is Compression {
  return Object.hasOwn(COMPRESSIONS, format);
}

export function compressionOf(head: Buffer): Compression | undefined {
  const hex = head.toString('hex', 0, MAGIC_BYTES);
  return (Object.keys(COMPRESSIONS) as Compression[]).find((name) => COMPRESSIONS[name].magic.test(hex));
}

export async function* decompress(
  packed: AsyncIterable<Uint8Array>,
  compression: Compression,
  name: string,
  warn: Warn = () => {},
): AsyncGenerator<Uint8Array> {
  const decoder: Decoder = await COMPRESSIONS[compression].load();
  yield* decoder(packed, name, warn);
}

/** What gunzip and its like would call the file. A name that is only an extension, or dots before one, stays. */
export function unpackedName(path: string): string {
  const [, stem, extension = ''] = /^(.*[^/.])\.(gz|gzip|bgz|xz|bz2|zstd?|t(?:gz|xz|bz2?|zst))$/is.exec(path) ?? [];
  return stem === undefined ? path : /^t/i.test(extension) ? `${stem}.tar` : stem;
}
