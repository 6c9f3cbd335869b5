// node:crypto cannot save a digest, but the OpenSSL inside Node can be called directly, and its context is plain bytes.
import { createHash } from 'node:crypto';
import { BLOCK_HASHES, type BlockHash, type Midstate } from './saved-state.js';

/** More than the largest of OpenSSL's contexts, which has 216. */
const CONTEXT_BYTES = 512;

export interface NativeHash {
  update(bytes: Uint8Array): void;
  midstate(): Midstate;
  finish(): Buffer;
}

type StartHash = (from?: Midstate) => NativeHash;

const bound = new Map<BlockHash, Promise<StartHash | undefined>>();

/** Gives nothing where koffi is not installed, Node does not export the functions, or they fail their test. */
export function openSslHash(hash: BlockHash): Promise<StartHash | undefined> {
  const start =
    bound.get(hash) ??
    bind(hash)
      .then((start) => (isSound(hash, start) ? start : undefined))
      .catch(() => undefined);
  bound.set(hash, start);
  return start;
}

async function bind(hash: BlockHash): Promise<StartHash> {
  const node = (await import('koffi')).default.load(null);
  const name = hash.toUpperCase();
  const init = node.func(`int ${name}_Init(void *context)`);
  const update = node.func(`int ${name}_Update(void *context, const void *bytes, size_t length)`);
  const final = node.func(`int ${name}_Final(void *digest, void *context)`);
  // A context is the chaining value, the count of bits in an eighth of a block, and then the tail.
  const { chainBytes, blockBytes } = BLOCK_HASHES[hash];
  const tailAt = chainBytes + blockBytes / 8;

  return (from) => {
    const context = Buffer.alloc(CONTEXT_BYTES);
    init(context);
    if (from) {
      context.set(from.chain);
      context.writeBigUInt64LE(8n * BigInt(from.sizeBytes - from.tail.length), chainBytes);
      update(context, from.tail, from.tail.length);
    }
    return {
      update: (bytes) => void update(context, bytes, bytes.length),
      midstate() {
        const copy = Buffer.from(context);
        const sizeBytes = Number(copy.readBigUInt64LE(chainBytes) / 8n);
        const tail = copy.subarray(tailAt, tailAt + (sizeBytes % blockBytes));
        return { chain: copy.subarray(0, chainBytes), sizeBytes, tail };
      },
      finish() {
        const digest = Buffer.alloc(chainBytes);
        final(digest, context);
        return digest;
      },
    };
  };
}

/** A digest that is saved in the middle of a block comes out right only if the context is laid out as assumed. */
function isSound(hash: BlockHash, start: StartHash): boolean {
  const sample = Uint8Array.from({ length: 700 }, (_, index) => index % 251);
  const shared = new Uint8Array(new SharedArrayBuffer(sample.length));
  shared.set(sample);
  const first = start();
  first.update(shared.subarray(0, 299));
  const saved = first.midstate();
  const second = start(saved);
  second.update(shared.subarray(299));
  return saved.sizeBytes === 299 && second.finish().equals(createHash(hash).update(sample).digest());
}
