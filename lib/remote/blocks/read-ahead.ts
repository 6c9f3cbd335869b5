import { type Block, type BlockLoader, MAX_REQUEST_BYTES } from './block-loader.js';

/** Holds the blocks in front of one sequential reader. They do not depend on the cache, however small that is. */
export class ReadAhead {
  readonly #loader: BlockLoader;
  readonly #held: Block[] = [];

  constructor(loader: BlockLoader) {
    this.#loader = loader;
  }

  /** Lets go of what lies behind the position, and tops the window up, in steps large enough to be worth a request. */
  advance(position: number, windowBytes: number, limit: number): void {
    const held = this.#held;
    while (held[0] && held[0].end <= position) this.#loader.release(held.shift() as Block);
    const start = held.at(-1)?.end ?? position;
    const end = Math.min(limit, position + windowBytes);
    const isWorthIt = end === limit || end - start >= Math.min(windowBytes / 2, MAX_REQUEST_BYTES);
    if (start >= end || !isWorthIt) return;
    // A step that just overran the largest request would leave a tiny one behind it.
    const stepBytes = end - start > MAX_REQUEST_BYTES ? end - start - ((end - start) % MAX_REQUEST_BYTES) : end - start;
    for (const block of this.#loader.hold({ start, end: start + stepBytes })) held.push(block);
  }

  close(): void {
    for (const block of this.#held.splice(0).reverse()) this.#loader.release(block);
  }
}
