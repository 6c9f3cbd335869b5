// A hard link in a tar has no data: it names a member that has gone by.
import { LRUCache } from 'lru-cache';
import type { MemoryClaim } from '../../job/memory-budget.js';
import type { SparseMap } from './sparse.js';

/** Shares of the memory budget. On one machine the index holds about 300,000 members with names of usual length. */
const INDEX_SHARE = 1 / 4;
const KEPT_SHARE = 1 / 16;
const OVERHEAD_BYTES = 160;

/** Where a member's data lies in the unpacked stream. */
export interface TarData {
  offset: number;
  storedBytes: number;
  sparse: SparseMap | undefined;
}

/** A file's data, or what a member is that is no file, such as a symbolic link. */
export type Target = TarData | string;

/**
 * The members that a link may name, and the bytes of the latest small ones. Which links can be extracted must not
 * depend on what else is running, so it takes its memory without waiting, and other work waits instead.
 */
export class LinkTargets {
  readonly #places: LRUCache<string, Target>;
  readonly #bytes: LRUCache<number, Uint8Array>;
  readonly #memory: MemoryClaim;
  #countedBytes = 0;

  constructor(memory: MemoryClaim, budgetBytes: number) {
    this.#memory = memory;
    this.#places = new LRUCache({
      maxSize: Math.ceil(INDEX_SHARE * budgetBytes),
      sizeCalculation: (target, name) =>
        OVERHEAD_BYTES + name.length + (typeof target === 'string' ? 0 : 8 * (target.sparse?.runs?.length ?? 0)),
    });
    this.#bytes = new LRUCache({
      maxSize: Math.ceil(KEPT_SHARE * budgetBytes),
      sizeCalculation: ({ length }) => OVERHEAD_BYTES + length,
    });
  }

  /** Without a target, it hides an earlier member of the same name. */
  note(name: string, target: Target | undefined): void {
    if (target) this.#places.set(keyOf(name), target);
    else this.#places.delete(keyOf(name));
    this.#recount();
  }

  find(name: string): Target | undefined {
    return this.#places.get(keyOf(name));
  }

  keep({ offset }: TarData, bytes: Uint8Array): void {
    this.#bytes.set(offset, bytes);
    this.#recount();
  }

  kept({ offset }: TarData): Uint8Array | undefined {
    return this.#bytes.get(offset);
  }

  #recount(): void {
    const sizeBytes = this.#places.calculatedSize + this.#bytes.calculatedSize;
    this.#memory.adjust(sizeBytes - this.#countedBytes);
    this.#countedBytes = sizeBytes;
  }
}

function keyOf(name: string): string {
  return name.replace(/(?<=^|\/)(\.?\/)+/g, '');
}
