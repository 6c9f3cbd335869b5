import { extract, type Header } from 'tar-stream';
import { MiB } from '../units.js';
import type { ForwardReader } from './forward-reader.js';
import type { NameDecoder } from './member-names.js';

export const TAR_BLOCK_BYTES = 512;
const MAX_HEADER_BYTES = 4 * MiB;

/** Type flags of the blocks that only describe the member after them. */
const EXTENSIONS = 'xgLK';
const KINDS: Record<string, string> = {
  1: 'a hard link',
  2: 'a symbolic link',
  3: 'a device',
  4: 'a device',
  5: 'folder',
  6: 'a named pipe',
  D: 'folder',
  V: 'folder',
};
/** Links, devices, folders and pipes have no data, whatever size they state. */
const WITHOUT_DATA = '123456';

export interface TarHeader {
  name: string;
  /** Of the data that follows the header. */
  sizeBytes: number;
  /** What it is, if not a file. A volume's label counts as a folder: there is nothing to extract or to report. */
  kind: string | undefined;
  /** Why its data is not its content. */
  obstacle: string | undefined;
}

export function padded(sizeBytes: number): number {
  return Math.ceil(sizeBytes / TAR_BLOCK_BYTES) * TAR_BLOCK_BYTES;
}

export function isZero(bytes: Uint8Array): boolean {
  return bytes.every((byte) => byte === 0);
}

function hasTarMagic(block: Buffer): boolean {
  return block.toString('latin1', 257, 262) === 'ustar';
}

/** The oldest tars have no magic, and can be told only by their checksum. */
export async function isTarHeader(block: Buffer): Promise<boolean> {
  if (block.length < TAR_BLOCK_BYTES) return false;
  return hasTarMagic(block) || (await decode([block.subarray(0, TAR_BLOCK_BYTES)])) !== undefined;
}

/**
 * Reads the blocks up to a member's data. tar-stream decodes them, one member at a time, because by itself it
 * cannot skip the data between.
 */
export async function readTarHeader(
  input: ForwardReader,
  decodeName: NameDecoder,
): Promise<TarHeader | 'zeros' | 'nothing' | 'cut' | 'invalid'> {
  const start = input.position;
  const blocks: Buffer[] = [];
  for (;;) {
    const block = await input.read(TAR_BLOCK_BYTES);
    if (block.length === 0 && blocks.length === 0) return 'nothing';
    if (isZero(block) && block.length > 0 && blocks.every((_, at) => flagOf(blocks[at - (at % 2)]) === 'g'))
      return 'zeros';
    if (block.length < TAR_BLOCK_BYTES) return 'cut';
    blocks.push(block);
    if (!EXTENSIONS.includes(flagOf(block))) break;
    const sizeBytes = Number.parseInt(block.toString('latin1', 124, 136), 8);
    if (!(sizeBytes >= 0 && input.position - start + sizeBytes <= MAX_HEADER_BYTES)) return 'invalid';
    blocks.push(await input.read(padded(sizeBytes)));
  }
  const header = await decode(blocks);
  if (!header || !Number.isSafeInteger(header.size)) return 'invalid';
  await skipSparseMap(input, blocks.at(-1) as Buffer);
  return describe(header, blocks, decodeName);
}

function flagOf(block: Buffer | undefined): string {
  return String.fromCharCode(block?.[156] ?? 0);
}

function decode(blocks: readonly Buffer[]): Promise<Header | undefined> {
  // latin1 keeps a name's bytes, one to a character, until its encoding is known.
  const options: object = { filenameEncoding: 'latin1', allowUnknownFormat: true };
  return new Promise((resolve) => {
    const extractor = extract(options);
    // It is then left to the garbage collector: it holds nothing, and destroying it takes longer than decoding.
    extractor.on('entry', resolve);
    extractor.on('error', () => {});
    extractor.on('close', () => resolve(undefined));
    extractor.end(Buffer.concat(blocks));
  });
}

/** GNU's old sparse format has further blocks before the data, which the size does not count. */
async function skipSparseMap(input: ForwardReader, header: Buffer): Promise<void> {
  let hasMore = flagOf(header) === 'S' && Boolean(header[482]);
  while (hasMore) hasMore = Boolean((await input.read(TAR_BLOCK_BYTES))[504]);
}

function describe(header: Header, blocks: readonly Buffer[], decodeName: NameDecoder): TarHeader {
  const flag = flagOf(blocks.at(-1));
  const pax = (header.pax ?? {}) as Record<string, string | undefined>;
  const legacy = (raw: string): string => decodeName(Buffer.from(raw, 'latin1')) ?? raw;
  let name = pax['GNU.sparse.name'] ?? (pax.path || legacy(header.name));
  // A pax path should be UTF-8, but tar stores a name that is not as it found it.
  if (pax.path?.includes('\uFFFD')) {
    name = legacy(/\d+ path=([^\n]*)\n/.exec(Buffer.concat(blocks).toString('latin1'))?.[1] ?? header.name);
  }
  const isSparse = flag === 'S' || Object.keys(pax).some((key) => key.startsWith('GNU.sparse.'));
  return {
    name,
    sizeBytes: WITHOUT_DATA.includes(flag) ? 0 : header.size,
    kind: KINDS[flag] ?? (name.endsWith('/') ? 'folder' : undefined),
    obstacle: isSparse ? 'is a sparse file' : flag === 'M' ? 'starts in another volume' : undefined,
  };
}
