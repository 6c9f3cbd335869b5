import { isUtf8 } from 'node:buffer';
import { invalidField } from '../errors.js';
import { printable } from '../text.js';

export type NameDecoder = (raw: Uint8Array) => string | undefined;

export function guessedNames(archive: string, codePage: string, example: string): string {
  const guess = `has names that are not UTF-8, so they are read as ${codePage}: ${printable(example.slice(0, 100))}`;
  return `${printable(archive)} ${guess}. If that is wrong, name their code page with --encoding, such as shift_jis or gbk.`;
}

/**
 * For names whose encoding the archive does not state: the user's code page, else UTF-8 where that is valid. It
 * gives nothing for the rest, which each format reads in its own old code page.
 */
export async function nameDecoder(encoding: string | undefined): Promise<NameDecoder> {
  if (encoding === undefined) return (raw) => (isUtf8(raw) ? Buffer.from(raw).toString() : undefined);
  const { default: iconv } = await import('iconv-lite');
  const shown = printable(encoding);
  if (iconv.encodingExists(encoding)) return (raw) => iconv.decode(Buffer.from(raw), encoding);
  throw invalidField('encoding', `"${shown}" is not known. Give a code page such as cp437, shift_jis or gbk.`);
}
