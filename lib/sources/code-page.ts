// The code pages that a request's `encoding` or a document's label may name.
import { invalidField } from '../errors.js';
import { printable } from '../text.js';

export interface Decoder {
  write(bytes: Buffer): string;
  end(): string | undefined;
}

/** Makes decoders of this code page. Gives nothing if there is no such code page. */
export async function decodersOf(encoding: string): Promise<(() => Decoder) | undefined> {
  const { default: iconv } = await import('iconv-lite');
  // The library also knows Node's ways of writing bytes as text, which are not code pages.
  if (/^(hex|base64)$/i.test(encoding) || !iconv.encodingExists(encoding)) return undefined;
  return () => iconv.getDecoder(encoding);
}

/** Reads file names in the request's `encoding`, and refuses one that is not known. */
export async function nameReaderOf(encoding: string): Promise<(name: Uint8Array) => string> {
  const newDecoder = await decodersOf(encoding);
  if (!newDecoder) {
    const remedy = 'Give a code page such as windows-1252, cp437 or shift_jis.';
    throw invalidField('encoding', `"${printable(encoding)}" is not known. ${remedy}`);
  }
  return (name) => {
    const decoder = newDecoder();
    return decoder.write(Buffer.from(name)) + (decoder.end() ?? '');
  };
}
