import { createHash, type Hash } from 'node:crypto';
import { type Hashing, inlineHashing } from '../../lib/checksum/hashing.js';

/** Real digests with no WebAssembly, which starts on real time. A saved state names a copy that is kept here. */
export function savableHashing(): Hashing {
  const saved = new Map<string, Hash>();
  return {
    crc32: inlineHashing.crc32,
    savableSpeed: async () => ({ kind: 'wasm', bytesPerSecond: 310e6 }),
    async start({ algorithm, state }) {
      if (algorithm === 'crc32') return inlineHashing.start({ algorithm });
      const hash = state === undefined ? createHash(algorithm) : saved.get(state).copy();
      return {
        update: async (bytes) => void hash.update(bytes),
        async save() {
          const name = hash.copy().digest('base64');
          saved.set(name, hash.copy());
          return name;
        },
        finish: async () => `${algorithm}:${hash.digest('hex')}`,
        discard() {},
      };
    },
  };
}
