import { LRUCache } from 'lru-cache';
import { MiB } from '../../units.js';
import { wholeNumber } from '../arguments.js';

/**
 * Keeps blocks between reads. A key stands for one block of one version of one file, so its bytes never change, and
 * nobody may change them. A cache may forget anything. One that throws is taken to have missed.
 */
export interface BlockCache {
  get(key: string): Uint8Array | undefined | Promise<Uint8Array | undefined>;
  set(key: string, block: Uint8Array): unknown;
}

/** Holds the most recently used blocks that fit in its budget. Any number of files can share one. */
export class MemoryBlockCache implements BlockCache {
  readonly maxBytes: number;
  readonly #blocks: LRUCache<string, Uint8Array> | undefined;

  /** `maxBytes` is 64 MiB by default; 0 keeps nothing. */
  constructor({ maxBytes = 64 * MiB }: { maxBytes?: number } = {}) {
    this.maxBytes = wholeNumber('maxBytes', maxBytes);
    if (maxBytes > 0) this.#blocks = new LRUCache({ maxSize: maxBytes, sizeCalculation: (block) => block.length || 1 });
  }

  /** How much it holds now. */
  get sizeBytes(): number {
    return this.#blocks?.calculatedSize ?? 0;
  }

  get(key: string): Uint8Array | undefined {
    return this.#blocks?.get(key);
  }

  set(key: string, block: Uint8Array): void {
    this.#blocks?.set(key, block);
  }
}
