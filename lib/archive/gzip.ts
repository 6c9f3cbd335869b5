// zlib's own gunzip fails on what follows the last stream, and drops the bytes that it had just unpacked.
import { crc32 } from 'node:zlib';
import { printable } from '../text.js';
import { KiB } from '../units.js';
import { Corruption, damaged } from './faults.js';
import { ForwardReader } from './forward-reader.js';
import { inflateAtOnce, inflateFrom } from './zlib.js';

const MAGIC = Buffer.from('1f8b08', 'hex');
const HEADER_BYTES = 10;
const TRAILER_BYTES = 8;
const [HEADER_CRC, EXTRA, NAME, COMMENT, RESERVED] = [2, 4, 8, 16, 0xe0];
/** More than this is no signature or script's footer, and more likely data whose header is damaged. */
const MAX_TRAILING_BYTES = 64 * KiB;

/** Unpacks one gzip stream after another. */
export async function* gunzip(
  packed: AsyncIterable<Uint8Array>,
  name: string,
  warn: (message: string) => void,
): AsyncGenerator<Uint8Array> {
  const input = new ForwardReader(packed);
  try {
    do {
      await skipHeader(input, name);
      let [crc, sizeBytes] = [0, 0];
      // bgzip and WARC files have a stream for every few KiB, each of which would take several trips to zlib's thread.
      const whole = await inflateAtOnce(input);
      for await (const chunk of whole ? [whole] : inflateFrom(input, name)) {
        crc = crc32(chunk, crc);
        sizeBytes += chunk.length;
        yield chunk;
      }
      const trailer = await readAll(input, TRAILER_BYTES, name);
      if (trailer.readUInt32LE(0) !== crc || trailer.readUInt32LE(4) !== sizeBytes % 2 ** 32) {
        throw new Corruption(name, 'its compressed data is corrupt (incorrect data check)', undefined);
      }
    } while (await hasStream(input, name, warn));
  } finally {
    input.close().catch(() => {});
  }
}

async function skipHeader(input: ForwardReader, name: string): Promise<void> {
  const header = await readAll(input, HEADER_BYTES, name);
  const flags = header[3] as number;
  if (header.indexOf(MAGIC) !== 0 || flags & RESERVED) throw damaged(name, 'a gzip header in it is not valid');
  if (flags & EXTRA) await readAll(input, (await readAll(input, 2, name)).readUInt16LE(), name);
  for (const text of [NAME, COMMENT]) {
    if (flags & text && (await input.skipWhile((byte) => byte !== 0))) await input.read(1);
  }
  if (flags & HEADER_CRC) await readAll(input, 2, name);
}

async function hasStream(input: ForwardReader, name: string, warn: (message: string) => void): Promise<boolean> {
  if (!(await input.skipWhile((byte) => byte === 0))) return false;
  const start = await input.peek(MAGIC.length);
  // One wrong byte makes a damaged stream, not something else.
  if (start.filter((byte, at) => byte === MAGIC[at]).length >= Math.min(start.length, 2)) return true;
  const rest = await input.read(MAX_TRAILING_BYTES + 1);
  if (rest.length > MAX_TRAILING_BYTES || rest.includes(MAGIC)) {
    throw damaged(name, `what follows byte ${input.position - rest.length} is not gzip data`);
  }
  warn(`${printable(name)} ends with ${rest.length} byte(s) that are not gzip data. They are left out.`);
  return false;
}

async function readAll(input: ForwardReader, sizeBytes: number, name: string): Promise<Buffer> {
  const bytes = await input.read(sizeBytes);
  if (bytes.length < sizeBytes) throw damaged(name, 'its compressed data is cut short');
  return bytes;
}
