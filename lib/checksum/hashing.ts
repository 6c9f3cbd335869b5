import { createHash } from 'node:crypto';
import { crc32 } from 'node:zlib';
import { RangehaulError } from '../errors.js';
import { type Algorithm, type Checksum, crc32Checksum } from './checksum.js';

export interface DigestOptions {
  algorithm: Algorithm;
  /** The size of the whole input. `git-sha1` needs it. */
  sizeBytes?: number;
  /** Whether `save` will be called. A savable digest is about five times slower. */
  savable?: boolean;
  /** Go on from this saved state. */
  state?: string;
}

/** One running digest. Await each call before the next, and end with `finish` or `discard`. */
export interface Digest {
  /** The bytes must not change until this resolves. */
  update(bytes: Uint8Array): Promise<void>;
  /** Equal input gives equal text. It is stored data, tied to hash-wasm's version. */
  save(): Promise<string>;
  finish(): Promise<Checksum>;
  discard(): void;
}

export interface Hashing {
  crc32(bytes: Uint8Array, previous?: number): number;
  start(options: DigestOptions): Promise<Digest>;
}

export async function checksumOf(hashing: Hashing, algorithm: Algorithm, bytes: Uint8Array): Promise<Checksum> {
  const digest = await hashing.start({ algorithm, sizeBytes: bytes.length });
  await digest.update(bytes);
  return digest.finish();
}

/** Hashes on the calling thread. */
export const inlineHashing: Hashing = {
  // zlib restarts from zero when it is given an empty buffer with no memory behind it.
  crc32: (bytes, previous = 0) => (bytes.length === 0 ? previous : crc32(bytes, previous)),

  async start(options) {
    const { algorithm, sizeBytes, savable, state } = options;
    const digest = savable || algorithm === 'crc32c' ? await savableDigest(options) : nativeDigest(algorithm);
    if (algorithm === 'git-sha1' && state === undefined) await digest.update(Buffer.from(`blob ${sizeBytes}\0`));
    return digest;
  },
};

function nativeDigest(algorithm: Algorithm): Digest {
  const hash = algorithm === 'crc32' ? undefined : createHash(algorithm.replace('git-', ''));
  let crc = 0;
  return {
    async update(bytes) {
      if (hash) hash.update(bytes);
      else crc = inlineHashing.crc32(bytes, crc);
    },
    save: () => Promise.reject(new RangehaulError('internal', 'This digest was not started as savable.')),
    finish: async () => (hash ? `${algorithm}:${hash.digest('hex')}` : crc32Checksum(crc)),
    discard() {},
  };
}

async function savableDigest({ algorithm, state }: DigestOptions): Promise<Digest> {
  const wasm = await import('hash-wasm');
  const hasher = await {
    md5: wasm.createMD5,
    sha1: wasm.createSHA1,
    'git-sha1': wasm.createSHA1,
    sha256: wasm.createSHA256,
    sha512: wasm.createSHA512,
    crc32: () => wasm.createCRC32(),
    crc32c: () => wasm.createCRC32(0x82f63b78),
  }[algorithm]();
  hasher.init();
  try {
    if (state !== undefined) hasher.load(Buffer.from(state, 'base64'));
  } catch (cause) {
    const message = 'The saved digest state was written by another release. Upgrade rangehaul, or start a new job.';
    throw new RangehaulError('newer_format', message, { cause });
  }
  return {
    update: async (bytes) => void hasher.update(bytes),
    save: async () => Buffer.from(hasher.save()).toString('base64'),
    finish: async () => `${algorithm}:${hasher.digest('hex')}`,
    discard() {},
  };
}
