// A hard link in a tar has no data: it names a member that has gone by.
import { LRUCache } from 'lru-cache';
import { MiB } from '../../units.js';
import type { SparseMap } from './sparse.js';

/** About 300,000 members with names of usual length. */
const INDEX_BYTES = 64 * MiB;
const KEPT_BYTES = 16 * MiB;
const OVERHEAD_BYTES = 160;

/** Where a member's data lies in the unpacked stream. */
export interface TarData {
  offset: number;
  storedBytes: number;
  sparse: SparseMap | undefined;
}

/** A file's data, or what a member is that is no file, such as a symbolic link. */
export type Target = TarData | string;

/** The members that a link may name, and the bytes of the latest small ones. */
export class LinkTargets {
  readonly #places = new LRUCache<string, Target>({
    maxSize: INDEX_BYTES,
    sizeCalculation: (target, name) =>
      OVERHEAD_BYTES + name.length + (typeof target === 'string' ? 0 : 8 * (target.sparse?.runs?.length ?? 0)),
  });
  readonly #bytes = new LRUCache<number, Uint8Array>({
    maxSize: KEPT_BYTES,
    sizeCalculation: ({ length }) => OVERHEAD_BYTES + length,
  });

  /** Without a target, it hides an earlier member of the same name. */
  note(name: string, target: Target | undefined): void {
    if (target) this.#places.set(keyOf(name), target);
    else this.#places.delete(keyOf(name));
  }

  find(name: string): Target | undefined {
    return this.#places.get(keyOf(name));
  }

  keep({ offset }: TarData, bytes: Uint8Array): void {
    this.#bytes.set(offset, bytes);
  }

  kept({ offset }: TarData): Uint8Array | undefined {
    return this.#bytes.get(offset);
  }
}

function keyOf(name: string): string {
  return name.replace(/(?<=^|\/)(\.?\/)+/g, '');
}
