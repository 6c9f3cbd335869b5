import { createGunzip, createInflateRaw, type Gunzip, type InflateRaw } from 'node:zlib';
import { systemCode } from '../errors.js';
import { KiB } from '../units.js';
import { Corruption, damaged } from './faults.js';

/** Each chunk is a trip to zlib's thread, and the default of 16 KiB makes those the bottleneck. */
const chunkSize = 256 * KiB;

export function gunzip(packed: AsyncIterable<Uint8Array>, name: string): AsyncGenerator<Uint8Array> {
  return through(() => createGunzip({ chunkSize }), packed, name);
}

export function inflate(packed: AsyncIterable<Uint8Array>, name: string): AsyncGenerator<Uint8Array> {
  return through(() => createInflateRaw({ chunkSize }), packed, name);
}

/** Unlike a pipeline, it gives all that could be unpacked before a cut, however slowly it is read. */
async function* through(
  create: () => Gunzip | InflateRaw,
  packed: AsyncIterable<Uint8Array>,
  name: string,
): AsyncGenerator<Uint8Array> {
  const codec = create();
  let onWritten = (): void => {};
  codec.on('close', () => onWritten());
  const feed = async (): Promise<void> => {
    for await (const chunk of packed) {
      if (codec.destroyed) return;
      await new Promise<void>((resolve) => {
        onWritten = resolve;
        codec.write(chunk, () => resolve());
      });
    }
    codec.end();
  };
  feed().catch((error) => codec.destroy(error));
  try {
    yield* codec;
  } catch (error) {
    const code = systemCode(error);
    if (code === 'Z_DATA_ERROR')
      throw new Corruption(name, `its compressed data is corrupt (${(error as Error).message})`, error);
    if (code !== 'Z_BUF_ERROR') throw error;
    for (let rest = codec.read(); rest; rest = codec.read()) yield rest;
    throw damaged(name, 'its compressed data is cut short', error);
  } finally {
    codec.destroy();
  }
}
