// How each compressed format is told by its first bytes.
export const MAGIC_BYTES = 10;

const MAGIC = {
  gzip: /^1f8b/,
  xz: /^fd377a585a00/,
  // "BZh" is also how a text may start, so the mark of the first block, or of the end, is taken too.
  bzip2: /^425a683[1-9](314159265359|177245385090)/,
  // pzstd starts with a skippable frame.
  zstd: /^(28b52ffd|5.2a4d18)/,
};

export type Compression = keyof typeof MAGIC;

export function isCompression(format: string): format is Compression {
  return Object.hasOwn(MAGIC, format);
}

export function compressionOf(head: Buffer): Compression | undefined {
  const hex = head.toString('hex', 0, MAGIC_BYTES);
  return (Object.keys(MAGIC) as Compression[]).find((name) => MAGIC[name].test(hex));
}
