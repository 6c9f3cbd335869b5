import { hash } from 'node:crypto';
import { algorithmOf, type Checksum } from '../../../checksum/checksum.js';

const BUCKETS = 2 ** 18;
const BLOCK_RECORDS = 4096;
const LINK_BYTES = 4;
const KEY_BYTES = 12;

/** Checksums of one algorithm by path, packed: a Map of a million would take several hundred MiB. */
export class DigestTable {
  size = 0;
  /** Each bucket's newest record, from 1. A record is a link to the one before, its path's hash, and a digest. */
  readonly #newest = new Uint32Array(BUCKETS);
  readonly #blocks: Buffer[] = [];
  #algorithm = '';
  #recordBytes = 0;

  set(path: string, checksum: Checksum): void {
    this.#algorithm = algorithmOf(checksum);
    const hex = checksum.slice(this.#algorithm.length + 1);
    this.#recordBytes = LINK_BYTES + KEY_BYTES + hex.length / 2;
    if (this.size % BLOCK_RECORDS === 0) this.#blocks.push(Buffer.alloc(BLOCK_RECORDS * this.#recordBytes));
    const { key, bucket } = placeOf(path);
    const [block, start] = this.#record(++this.size);
    block.writeUInt32LE(this.#newest[bucket] as number, start);
    block.write(key + hex, start + LINK_BYTES, 'hex');
    this.#newest[bucket] = this.size;
  }

  get(path: string): Checksum | undefined {
    const { key, bucket } = placeOf(path);
    for (let number = this.#newest[bucket] as number; number > 0; ) {
      const [block, start] = this.#record(number);
      const hex = block.toString('hex', start + LINK_BYTES, start + this.#recordBytes);
      if (hex.startsWith(key)) return `${this.#algorithm}:${hex.slice(key.length)}` as Checksum;
      number = block.readUInt32LE(start);
    }
    return undefined;
  }

  #record(number: number): [block: Buffer, start: number] {
    const index = number - 1;
    return [this.#blocks[Math.floor(index / BLOCK_RECORDS)] as Buffer, (index % BLOCK_RECORDS) * this.#recordBytes];
  }
}

function placeOf(path: string): { key: string; bucket: number } {
  const key = hash('sha256', path).slice(0, 2 * KEY_BYTES);
  return { key, bucket: Number.parseInt(key.slice(0, 6), 16) % BUCKETS };
}
