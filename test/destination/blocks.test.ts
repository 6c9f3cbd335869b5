import { crc32 } from 'node:zlib';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { systemClock } from '../../lib/clock.js';
import { blocksOf } from '../../lib/destination/blocks.js';
import { BufferPool } from '../../lib/engine/buffer-pool.js';
import { MiB } from '../support/bytes.js';

it("gives each block its own CRC, wherever the chunks end, with or without the source's", () =>
  fc.assert(
    fc.asyncProperty(
      fc.array(fc.uint8Array({ maxLength: 40 })),
      fc.integer({ min: 1, max: 30 }),
      fc.boolean(),
      async (chunks, blockBytes, isKnown) => {
        let read = Buffer.alloc(0);
        async function* source() {
          for (const chunk of chunks) {
            read = Buffer.concat([read, chunk]);
            yield chunk;
          }
        }
        const [pool, { signal }] = [new BufferPool(MiB, systemClock), new AbortController()];
        const crc32SoFar = isKnown ? () => crc32(read) : undefined;
        const copies = [];
        for await (const block of blocksOf(source(), { pool, blockBytes, signal, crc32SoFar })) {
          expect(block.crc32).toBe(crc32(block.bytes));
          copies.push(Buffer.from(block.bytes));
          block.giveBack();
        }
        expect(Buffer.concat(copies)).toEqual(Buffer.concat(chunks));
      },
    ),
    { seed: 1, numRuns: 300 },
  ));
