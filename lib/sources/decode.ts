// From the bytes of a list or a page, however it was saved, to its text.
import { pipeline, Readable } from 'node:stream';
import { StringDecoder } from 'node:string_decoder';
import { createGunzip } from 'node:zlib';
import { RangehaulError, systemCode } from '../errors.js';
import { printable } from '../text.js';
import { KiB } from '../units.js';
import { peek } from './peek.js';
import { agreedLatin, type Decoder, Utf8OrElse } from './unlabelled-text.js';

/** Every later step handles one chunk at a time, so this bounds their memory. */
const CHUNK_BYTES = 64 * KiB;

const MARKS: [start: RegExp, encoding: string][] = [
  [/^efbbbf/, 'utf-8'],
  [/^fffe0000|^(..000000){2}/, 'utf-32le'],
  [/^0000feff|^(000000..){2}/, 'utf-32be'],
  [/^fffe/, 'utf-16le'],
  [/^feff/, 'utf-16be'],
];

const NOT_TEXT: [start: RegExp, kind: string, remedy: string][] = [
  [/^504b0304/, 'a ZIP or a workbook', 'Save a workbook as CSV; use extract for an archive.'],
  [/^d0cf11e0/, 'a workbook', 'Save it as CSV.'],
  [/^(425a683.314159|fd377a585a00|28b52ffd)/, 'compressed, but not with gzip', 'Unpack it first.'],
  [/^(50415231..[01].|255044462d)/, 'not a text file', 'Use get to copy one file.'],
];

interface Charsets {
  /** What the user says. Only a byte-order mark overrules it. */
  given?: string | undefined;
  /** The Content-Type that the list came with. */
  contentType?: string | undefined;
  warn?: (message: string) => void;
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

/** Bytes that the encoding does not have become U+FFFD, which is refused only where it would end up in a name. */
export async function* decoded(
  bytes: AsyncIterable<Uint8Array>,
  name: string,
  hints: Charsets,
): AsyncGenerator<string> {
  const { head, all } = await peek(unzipped(bytes, name), 2 * KiB);
  let decoder: Decoder | undefined;
  for await (const chunk of all) {
    decoder ??= await decoderFor(Buffer.concat(head).subarray(0, 2 * KiB), name, hints);
    const buffer = Buffer.from(chunk.buffer, chunk.byteOffset, chunk.length);
    for (let start = 0; start < buffer.length; start += CHUNK_BYTES) {
      // Lists that were joined have a byte-order mark at each seam.
      yield decoder.write(buffer.subarray(start, start + CHUNK_BYTES)).replaceAll('\uFEFF', '');
    }
  }
  yield decoder?.end() ?? '';
}

async function decoderFor(start: Buffer, name: string, { given, contentType = '', warn }: Charsets): Promise<Decoder> {
  const hex = start.toString('hex', 0, 8);
  const [, kind, remedy] = NOT_TEXT.find(([mark]) => mark.test(hex)) ?? [];
  if (kind) throw new RangehaulError('invalid_list', `${name} is not a list: it is ${kind}. ${remedy}`);
  const markup = /^\s*<.*/s.exec(start.toString('latin1'))?.[0] ?? '';
  // What could be read as ASCII is not UTF-16, whatever it says.
  const [, declared] = /^\s*<\?xml[^>]*encoding\s*=\s*["'](?!utf-?(?:16|32))([\w.:-]+)/i.exec(markup) ?? [];
  const encoding = MARKS.find(([mark]) => mark.test(hex))?.[1] ?? given ?? unmarkedUtf16(start) ?? declared;
  if (encoding === undefined) {
    // Servers and pages often claim a code page for UTF-8, so their word counts only for text that is not.
    const [, claimed] = /charset\s*=\s*["']?(?!utf|(?:us-)?ascii)(\w[\w.:-]*)/i.exec(`${contentType} ${markup}`) ?? [];
    const codePage =
      claimed === undefined ? undefined : await decoderOf(claimed.replace(/^iso-8859-1$/i, 'windows-1252'));
    const note = 'It is not UTF-8, so its accented letters are read as windows-1252. If they are not, give --encoding.';
    return new Utf8OrElse(codePage ?? agreedLatin(() => warn?.(note)));
  }
  const decoder = await decoderOf(encoding);
  if (decoder) return decoder;
  const problem = `cannot be read as "${printable(encoding)}". Name its code page with --encoding, such as windows-1252.`;
  throw new RangehaulError('invalid_list', `${name} ${problem}`, { field: 'encoding' });
}

/** Lists are mostly ASCII, so in UTF-16 every other byte is zero. */
function unmarkedUtf16(start: Buffer): string | undefined {
  const sample = start.subarray(0, KiB);
  const [even, odd] = [0, 1].map((side) => sample.filter((byte, at) => byte === 0 && at % 2 === side).length);
  const isMostly = (zeros = 0, others = 0): boolean => zeros > sample.length / 4 && others < zeros / 8;
  if (isMostly(odd, even)) return 'utf-16le';
  return isMostly(even, odd) ? 'utf-16be' : undefined;
}

async function decoderOf(encoding: string): Promise<Decoder | undefined> {
  if (/^utf-?8(-sig)?$/i.test(encoding)) return new StringDecoder('utf8');
  const { default: iconv } = await import('iconv-lite');
  return iconv.encodingExists(encoding) && !/^(hex|base64|binary)$/i.test(encoding)
    ? iconv.getDecoder(encoding)
    : undefined;
}
