import { createCipheriv, createHash } from 'node:crypto';

export const KiB = 2 ** 10;
export const MiB = 2 ** 20;

/** Repeatable bytes in which no block recurs, so that a misplaced range cannot go unnoticed. */
export function content(size, seed = 0) {
  const key = createHash('md5').update(String(seed)).digest();
  return createCipheriv('aes-128-ctr', key, Buffer.alloc(16)).update(Buffer.alloc(size));
}

export function digest(algorithm, bytes, encoding = 'hex') {
  return createHash(algorithm).update(bytes).digest(encoding);
}

/** Compare these, not large buffers: vitest takes minutes to compare and print those. */
export const fingerprint = (bytes) => bytes && `${bytes.length} bytes, sha256 ${digest('sha256', bytes)}`;

export async function collect(chunks) {
  const all = [];
  for await (const chunk of chunks) all.push(Buffer.from(chunk));
  return Buffer.concat(all);
}
