// From the bytes of a list or a page to its text.
import { isAscii } from 'node:buffer';
import { pipeline, Readable } from 'node:stream';
import { StringDecoder } from 'node:string_decoder';
import { createGunzip } from 'node:zlib';
import { RangehaulError, systemCode } from '../errors.js';
import { printable } from '../text.js';
import { KiB } from '../units.js';
import { type Decoder, decodersOf } from './code-page.js';
import { peek } from './peek.js';

export const NAME_THE_ENCODING = 'Name its code page with --encoding, such as windows-1252.';

/** Every later step handles one chunk at a time, so this bounds their memory. */
const CHUNK_BYTES = 64 * KiB;
const HEAD_BYTES = 2 * KiB;

const NOT_TEXT: [start: RegExp, kind: string, remedy: string][] = [
  [/^504b0304/, 'a ZIP or a workbook', 'Save a workbook as CSV; use extract for an archive.'],
  [/^d0cf11e0/, 'a workbook', 'Save it as CSV.'],
  [/^(425a683.314159|fd377a585a00|28b52ffd)/, 'compressed, but not with gzip', 'Unpack it first.'],
  [/^(50415231..[01].|255044462d)/, 'not a text file', 'Use get to copy one file.'],
];

interface Labels {
  /** The request's `encoding`. Only a byte-order mark overrules it. */
  given: string | undefined;
  contentType: string | undefined;
}

export interface DecodedText {
  chunks: AsyncGenerator<string>;
  /** Whether this piece of the text has lost bytes in decoding. That matters only in a name or a URL. */
  isGarbled(piece: string): boolean;
}

/** Unpacks gzip, told by its first bytes. A gzipped list that a server gzips again has two layers. */
export async function* unzipped(
  bytes: AsyncIterable<Uint8Array>,
  name: string,
  layers = 2,
): AsyncGenerator<Uint8Array> {
  const { head, all } = await peek(bytes, 2);
  const [first, second] = Buffer.concat(head, 2);
  if (first !== 0x1f || second !== 0x8b || layers === 0) return yield* all;
  try {
    const unpacked = pipeline(Readable.from(all), createGunzip({ chunkSize: CHUNK_BYTES }), () => {});
    yield* unzipped(unpacked, name, layers - 1);
  } catch (cause) {
    if (!systemCode(cause)?.startsWith('Z_')) throw cause;
    throw new RangehaulError('invalid_list', `${name} is a gzip file that is damaged or cut short.`, { cause });
  }
}

/** Decodes by a byte-order mark, else by `--encoding`, else by the format's or the server's label, else as UTF-8. */
export function decoded(bytes: AsyncIterable<Uint8Array>, name: string, labels: Labels): DecodedText {
  const validator = new TextDecoder('utf-8', { fatal: true });
  let isUtf8 = true;
  const validate = (chunk?: Uint8Array): void => {
    try {
      if (isUtf8) validator.decode(chunk, { stream: chunk !== undefined });
    } catch {
      isUtf8 = false;
    }
  };

  async function* chunks(): AsyncGenerator<string> {
    const { head, all } = await peek(unzipped(bytes, name), HEAD_BYTES);
    let label: Label | undefined;
    let decoder: Decoder | undefined;
    for await (const chunk of sliced(all)) {
      label ??= await labelOf(Buffer.concat(head).subarray(0, HEAD_BYTES), name, labels);
      validate(chunk);
      if (!decoder && !(label.yieldsToUtf8 && isAscii(chunk))) {
        decoder = await decoderOf(label.yieldsToUtf8 && isUtf8 ? 'utf-8' : label.encoding, name);
        isUtf8 &&= decoder instanceof StringDecoder;
      }
      // Lists that were joined have a byte-order mark at each seam.
      yield (decoder?.write(chunk) ?? chunk.toString()).replaceAll('\uFEFF', '');
    }
    validate();
    yield decoder?.end() ?? '';
  }
  return { chunks: chunks(), isGarbled: (piece) => !isUtf8 && piece.includes('\uFFFD') };
}

async function* sliced(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Buffer> {
  for await (const { buffer, byteOffset, length } of chunks) {
    for (let start = 0; start < length; start += CHUNK_BYTES)
      yield Buffer.from(buffer, byteOffset + start, Math.min(CHUNK_BYTES, length - start));
  }
}

interface Label {
  encoding: string;
  /** Servers put their default charset on UTF-8 files too. To obey it there would rename the files of a mirror. */
  yieldsToUtf8?: boolean;
}

async function labelOf(head: Buffer, name: string, { given, contentType = '' }: Labels): Promise<Label> {
  const hex = head.toString('hex', 0, 8);
  const [, kind, remedy] = NOT_TEXT.find(([signature]) => signature.test(hex)) ?? [];
  if (kind) throw new RangehaulError('invalid_list', `${name} is not a list: it is ${kind}. ${remedy}`);
  // The web's standard, which the sniffer follows, has no UTF-32.
  if (/^(fffe0000|0000feff)/.test(hex)) return { encoding: 'utf-32' };
  const { ResultType, Sniffer } = await import('encoding-sniffer/sniffer');
  const declaresItself = /^<\?xml[^>]*encoding/.test(head.toString());
  const [, charset] = /charset\s*=\s*["']?(?!utf-?8|(?:us-)?ascii)([\w.:-]+)/i.exec(contentType) ?? [];
  const transportLayerEncodingLabel = declaresItself ? undefined : charset;
  const sniffer = new Sniffer({ transportLayerEncodingLabel, defaultEncoding: 'utf-8', maxBytes: HEAD_BYTES });
  sniffer.write(head);
  const { encoding, resultType } = sniffer;
  if (resultType === ResultType.BOM) return { encoding };
  if (given) return { encoding: given };
  return { encoding, yieldsToUtf8: !declaresItself && !encoding.startsWith('UTF-16') };
}

async function decoderOf(encoding: string, name: string): Promise<Decoder> {
  if (/^utf-?8(-sig)?$/i.test(encoding)) return new StringDecoder('utf8');
  const newDecoder = await decodersOf(encoding);
  if (newDecoder) return newDecoder();
  const problem = `${name} cannot be read as "${printable(encoding)}".`;
  throw new RangehaulError('invalid_list', `${problem} ${NAME_THE_ENCODING}`, { field: 'encoding' });
}
