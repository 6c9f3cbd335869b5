// The saved state of an MD5 or a SHA. It is stored data, and its bytes are those that hash-wasm 4.13 saves.
import { RangehaulError } from '../errors.js';

/** All there is to a digest under way, whichever code runs it. */
export interface Midstate {
  /** The chaining value, in little-endian words. */
  chain: Uint8Array;
  /** How much has been fed, the tail included. */
  sizeBytes: number;
  /** What has been fed since the last whole block. */
  tail: Uint8Array;
}

export const BLOCK_HASHES = {
  md5: { chainBytes: 16, blockBytes: 64 },
  sha1: { chainBytes: 20, blockBytes: 64 },
  sha256: { chainBytes: 32, blockBytes: 64 },
  sha512: { chainBytes: 64, blockBytes: 128 },
} as const;

export type BlockHash = keyof typeof BLOCK_HASHES;

interface Layout {
  /** The first four bytes, by which hash-wasm knows its own build. */
  tag: number;
  stateBytes: number;
  chainAt: number;
  tailAt: number;
  /** The size fed is two words: how many times `carry`, and the rest in `unit`s. */
  size: { at: number; carry: number; unit: 1 | 8 };
  /** Where the digest's own length is kept, if it is. */
  lengthAt?: number;
}

const LAYOUTS: Record<BlockHash, Layout> = {
  md5: { tag: 0xdc3031df, stateBytes: 156, chainAt: 12, tailAt: 28, size: { at: 4, carry: 2 ** 29, unit: 1 } },
  sha1: { tag: 0xa5f2c72b, stateBytes: 96, chainAt: 4, tailAt: 32, size: { at: 24, carry: 2 ** 29, unit: 8 } },
  sha256: {
    tag: 0x8ed695a3,
    stateBytes: 116,
    chainAt: 76,
    tailAt: 4,
    size: { at: 68, carry: 2 ** 32, unit: 1 },
    lengthAt: 108,
  },
  sha512: {
    tag: 0x922e1bd0,
    stateBytes: 212,
    chainAt: 140,
    tailAt: 4,
    size: { at: 132, carry: 2 ** 32, unit: 1 },
    lengthAt: 204,
  },
};

export function encodeState(hash: BlockHash, { chain, sizeBytes, tail }: Midstate): string {
  const { tag, stateBytes, chainAt, tailAt, size, lengthAt } = LAYOUTS[hash];
  const state = Buffer.alloc(stateBytes);
  state.writeUInt32BE(tag);
  state.set(chain, chainAt);
  state.set(tail, tailAt);
  state.writeUInt32LE((sizeBytes % size.carry) * size.unit, size.at);
  state.writeUInt32LE(Math.floor(sizeBytes / size.carry), size.at + 4);
  if (lengthAt) state.writeUInt32LE(chain.length, lengthAt);
  return state.toString('base64');
}

export function decodeState(hash: BlockHash, text: string): Midstate {
  const state = Buffer.from(text, 'base64');
  if (hashOf(state) !== hash) throw foreignState();
  const { chainAt, tailAt, size } = LAYOUTS[hash];
  const { chainBytes, blockBytes } = BLOCK_HASHES[hash];
  const sizeBytes = state.readUInt32LE(size.at + 4) * size.carry + state.readUInt32LE(size.at) / size.unit;
  const tail = state.subarray(tailAt, tailAt + (sizeBytes % blockBytes));
  return { chain: state.subarray(chainAt, chainAt + chainBytes), sizeBytes, tail };
}

/** Whether the same input gave both. Their texts can differ, because hash-wasm leaves old bytes after the tail. */
export function isSameState(one: string, other: string): boolean {
  const withoutOldBytes = (text: string): string => {
    const hash = hashOf(Buffer.from(text, 'base64'));
    return hash ? encodeState(hash, decodeState(hash, text)) : text;
  };
  return withoutOldBytes(one) === withoutOldBytes(other);
}

export function foreignState(cause?: unknown): RangehaulError {
  const message = 'The saved digest state was written by another release. Upgrade rangehaul, or start a new job.';
  return new RangehaulError('newer_format', message, { cause });
}

function hashOf(state: Buffer): BlockHash | undefined {
  return (Object.keys(LAYOUTS) as BlockHash[]).find(
    (hash) => state.length === LAYOUTS[hash].stateBytes && state.readUInt32BE() === LAYOUTS[hash].tag,
  );
}
