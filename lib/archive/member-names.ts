import { isUtf8 } from 'node:buffer';
import { nameReaderOf } from '../sources/code-page.js';
import { decodeName, printable } from '../text.js';

export type NameDecoder = (raw: Uint8Array) => { name: string; isGuessed: boolean };

export function guessedNames(archive: string, codePage: string, example: string): string {
  const guess = `has names that are not UTF-8, so they are read as ${codePage}: ${printable(example.slice(0, 100))}`;
  return `${printable(archive)} ${guess}. If that is wrong, name their code page with --encoding, such as shift_jis or gbk.`;
}

/** For names whose encoding the archive does not state: the user's code page, or else the rule for all names. */
export async function nameDecoder(encoding: string | undefined): Promise<NameDecoder> {
  if (encoding === undefined) return (raw) => ({ name: decodeName(Buffer.from(raw)), isGuessed: !isUtf8(raw) });
  const read = await nameReaderOf(encoding);
  return (raw) => ({ name: read(raw), isGuessed: false });
}
