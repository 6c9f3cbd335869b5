import {
  configure,
  type FileEntry,
  Uint8ArrayReader,
  Uint8ArrayWriter,
  ZipReader,
  ZipWriter,
} from '@zip.js/zip.js/lib/zip-core-native.js';
import { KiB } from '../../units.js';
import { damaged } from '../faults.js';

const DEFLATE64 = 9;

// zip.js unpacks all of a chunk at once, and Deflate64 can grow nearly 30,000-fold. It has only this global setting.
configure({ chunkSize: 4 * KiB });

/**
 * zip.js unpacks only members of archives that it has opened, and reading the real directory again for each batch
 * would be dear. So it is shown an archive of one member, whose data is this stream.
 */
export async function* inflate64(
  packed: AsyncIterable<Uint8Array>,
  sizeBytes: number,
  name: string,
): AsyncGenerator<Uint8Array> {
  const writer = new ZipWriter(new Uint8ArrayWriter(), { useWebWorkers: false });
  const declared = { passThrough: true, compressionMethod: DEFLATE64, uncompressedSize: sizeBytes, crc32: 0 };
  await writer.add('member', new Uint8ArrayReader(new Uint8Array(1)), declared);
  const archive = new Uint8ArrayReader(await writer.close());
  let inputFault: unknown;
  const input = async function* (): AsyncGenerator<Uint8Array> {
    try {
      yield* packed;
    } catch (error) {
      inputFault = error;
      throw error;
    }
  };
  archive.createReadable = () => ReadableStream.from(input());
  const [entry] = await new ZipReader(archive, { useWebWorkers: false }).getEntries();

  let output: TransformStreamDefaultController<Uint8Array> | undefined;
  const { readable, writable } = new TransformStream<Uint8Array, Uint8Array>({
    start(controller) {
      output = controller;
    },
  });
  const unpacked = (entry as FileEntry).getData(writable);
  unpacked.catch((error) => output?.error(error));
  try {
    yield* readable;
    await unpacked;
  } catch (error) {
    throw (
      inputFault ??
      damaged(name, `its compressed data does not unpack to the ${sizeBytes} bytes that it declares`, error)
    );
  }
}
