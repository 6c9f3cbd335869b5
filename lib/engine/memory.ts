import { KiB, MiB } from '../units.js';

const SHARED_FROM_BYTES = 4 * MiB;
/** Each WebAssembly memory reserves gigabytes of address space, so several buffers are cut from one. */
const SLAB_BYTES = 64 * MiB;
const WASM_PAGE_BYTES = 64 * KiB;

declare const WebAssembly: {
  Memory: new (options: { initial: number; maximum: number; shared: true }) => { buffer: SharedArrayBuffer };
};

/** Buffers come in few sizes, so that one can serve again. */
export function roundedUp(sizeBytes: number): number {
  const stepBytes = [16 * KiB, 64 * KiB, 256 * KiB, MiB].find((bytes) => bytes >= sizeBytes) ?? SHARED_FROM_BYTES;
  return Math.max(1, Math.ceil(sizeBytes / stepBytes)) * stepBytes;
}

/** Large buffers are shared, so that the hashing thread reads them in place. Their sizes are whole pages. */
export function memoryAllocator(): (sizeBytes: number) => Uint8Array {
  let slab: Uint8Array = Buffer.alloc(0);
  return (sizeBytes) => {
    if (sizeBytes < SHARED_FROM_BYTES) return Buffer.allocUnsafeSlow(sizeBytes);
    if (slab.length < sizeBytes) slab = alignedMemory(sizeBytes * Math.ceil(SLAB_BYTES / sizeBytes));
    const bytes = slab.subarray(0, sizeBytes);
    slab = slab.subarray(sizeBytes);
    return bytes;
  };
}

/** Only WebAssembly's memory starts on a page boundary, which writing straight to a disk needs. */
function alignedMemory(sizeBytes: number): Uint8Array {
  const pages = Math.ceil(sizeBytes / WASM_PAGE_BYTES);
  try {
    return Buffer.from(new WebAssembly.Memory({ initial: pages, maximum: pages, shared: true }).buffer);
  } catch {
    // Its address space has been denied, as by `ulimit -v`.
    return Buffer.from(new SharedArrayBuffer(sizeBytes));
  }
}

/** Into shared memory `set` copies with atomic moves, a byte at a time if it is not aligned. `fill` is a memcpy. */
export function copyInto(target: Uint8Array, source: Uint8Array, offset: number): void {
  if (Buffer.isBuffer(target) && source.length > 0) target.fill(source, offset, offset + source.length);
  else target.set(source, offset);
}
