import xz from 'xz-decompress';
import { RangehaulError } from '../../errors.js';
import { Corruption, cutShort, unsupported } from '../faults.js';
import { ForwardReader } from '../forward-reader.js';

const FOOTER_MAGIC = Buffer.from('YZ');

/** Unpacks one xz stream after another, as xz does. The library alone would stop, silently, after the first. */
export async function* unxz(packed: AsyncIterable<Uint8Array>, name: string): AsyncGenerator<Uint8Array> {
  const input = new ForwardReader(packed);
  try {
    do {
      yield* new xz.XzReadableStream(oneStreamOf(input));
    } while (await input.skipWhile((byte) => byte === 0));
  } catch (error) {
    throw explain(error, name);
  } finally {
    await input.close();
  }
}

/** Chunks end wherever a stream might, so the library is never handed a byte of the next. */
function oneStreamOf(input: ForwardReader): ReadableStream<Uint8Array> {
  const pull = async (controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> => {
    const chunk = await input.next();
    if (!chunk) return controller.close();
    const found = Buffer.from(chunk.buffer, chunk.byteOffset, chunk.length).indexOf(FOOTER_MAGIC);
    const end = chunk[0] === FOOTER_MAGIC[1] ? 1 : found < 0 ? chunk.length : found + FOOTER_MAGIC.length;
    input.unread(chunk.subarray(end));
    controller.enqueue(chunk.subarray(0, end));
  };
  return new ReadableStream({ pull }, { highWaterMark: 0 });
}

/** The library gives the return code of XZ Embedded only in its message. */
function explain(error: unknown, name: string): unknown {
  if (error instanceof RangehaulError || !(error instanceof Error)) return error;
  const [, code] = /error code (\d+)/.exec(error.message) ?? [];
  if (code === '3' || code === '4') return unsupported(name, 'has an xz dictionary of more than 64 MiB');
  if (code === '6')
    return unsupported(name, 'was made with an xz filter (such as --x86 or --delta) or with --check=sha256');
  if (code === '8') return cutShort(name, error);
  return code ? new Corruption(name, 'its compressed data is corrupt', error) : error;
}
