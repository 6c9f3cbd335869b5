// The lines of GNU and BSD checksum files, clearsigned or not.

import type { Checksum } from '../../../checksum/checksum.js';
import { lineError, quoted } from '../../messages.js';
import { ANY_URL, headerAdvice, nameHasColumns } from '../columns.js';
import { parseLines } from '../lines.js';
import type { List } from '../list.js';
import { algorithmByLength, isAlgorithm, readDigest } from '../values.js';

export const SIGNED_MESSAGE = '-----BEGIN PGP SIGNED MESSAGE-----';
export const SIGNATURE = '-----BEGIN PGP SIGNATURE-----';

const TAGGED = /^([a-z][\w/-]{1,18}) {0,8}\((.*)\) {0,8}= {0,8}([\w+/=-]+)$/is;
const UNTAGGED = /^(?:([a-z][\w-]{1,18}):)?([a-z\d+/=]{22,256})(?:(?: [ *]?|\t\*?)(.*))?$/is;
const SIZE_COMMENT = /^#\s(.+): (\d{1,15}) bytes$/;
const NAME_HINT =
  /(?<![a-z])(?:(md5|sha-?(?:1|224|256|384|512)|sha3(?:-\d+)?|blake(?:2[bs]?|3))(?!\d)|b[23](?=sum|$))/gi;
const ESCAPES: Record<string, string> = { n: '\n', r: '\r', '\\': '\\' };

export interface Sum {
  line: number;
  /** Empty for a lone digest. */
  name: string;
  algorithm: string;
  /** Absent if rangehaul does not compute the algorithm. */
  checksum: Checksum | undefined;
  size: number | undefined;
  /** The line is escaped, so a backslash in its name is no folder's. */
  isEscaped: boolean;
}

interface Parts {
  tag: string | undefined;
  digest: string;
  name: string;
  isEscaped: boolean;
}

export function splitSum(text: string): Parts | undefined {
  const isEscaped = text.startsWith('\\');
  const rest = isEscaped ? text.slice(1) : text;
  const tagged = TAGGED.exec(rest);
  const [, tag, second = '', third = ''] = tagged ?? UNTAGGED.exec(rest) ?? [];
  const [digest, name] = tagged ? [third, second] : [second, third];
  const algorithm = tag?.replace(/^sha2-/i, 'sha');
  if (algorithm ? !isAlgorithm(algorithm) : !/^[\da-f]+$/i.test(digest) && !algorithmByLength(digest)) return undefined;
  const plain = isEscaped ? name.replace(/\\([nr\\])/g, (_, letter: string) => ESCAPES[letter] as string) : name;
  return { tag: algorithm, digest, isEscaped, name: /^(-|stdin)$/.test(plain) ? '' : plain.replace(/^(\.\/)+/, '') };
}

/** A number between digest and name is a size, unless the two are set off exactly as GNU's tools do it. */
function hasColumns(text: string, name: string): boolean {
  if (ANY_URL.test(name)) return /\s/.test(name);
  const mayHaveSize = !/^\S+ [ *]\S/.test(text) && /^\s*(0|[1-9]\d*)\s+\S/.test(name);
  return mayHaveSize || nameHasColumns(name.trim());
}

/** BagIt encodes these three characters in paths, and no others. */
export function bagPath(text: string): string {
  return text.replace(/%(0[ad]|25)/gi, decodeURIComponent);
}

/** @param onStray Called for each line that is not a checksum. By default they are refused. */
export async function* sumsOf(list: List, onStray?: (text: string) => void): AsyncGenerator<Sum[]> {
  const hint = [...list.fileName.matchAll(NAME_HINT)].at(-1)?.[0].replace(/^b(?=\d)/i, 'blake');
  const isManifest = /manifest-\w+\.txt$/.test(list.fileName);
  const signed = new SignedText(list);
  let stated: { name?: string; size?: string } = {};

  yield* parseLines(list, (raw, line): Sum | undefined => {
    const text = signed.unwrap(raw.trim(), line);
    if (text === undefined) return undefined;
    if (text.startsWith('#')) {
      const [, name, size] = SIZE_COMMENT.exec(text) ?? [];
      if (name) stated = { name: name.replace(/^\.\//, ''), size };
      return undefined;
    }
    const parts = splitSum(text);
    if (!parts && onStray) return void onStray(text);
    if (!parts)
      throw lineError(list, line, `${quoted(text)} is neither "DIGEST  NAME" nor "ALGORITHM (NAME) = DIGEST".`);
    const { tag, digest, isEscaped } = parts;
    if (!onStray && !list.isForced && !isManifest && !isEscaped && !TAGGED.test(text) && hasColumns(text, parts.name)) {
      const otherwise = 'If all of it is the name, say so with --format checksums.';
      throw lineError(
        list,
        line,
        `There seems to be more than a name after this checksum. ${headerAdvice(text)} ${otherwise}`,
      );
    }
    const algorithm = tag ?? hint ?? algorithmByLength(digest);
    if (!algorithm)
      throw lineError(list, line, `No known checksum has ${digest.length} digits. Is this one cut short?`);
    const name = isManifest ? bagPath(parts.name.trimStart()) : parts.name;
    const size = stated.name === name ? Number(stated.size) : undefined;
    return { line, name, algorithm, checksum: readDigest(algorithm, digest, list, line), size, isEscaped };
  });
  signed.end();
}

/** Picks the signed lines out of a clearsigned file. The signature is not checked. */
class SignedText {
  readonly #list: List;
  #state: 'plain' | 'outside' | 'headers' | 'body';
  #line = 0;

  constructor(list: List) {
    this.#list = list;
    this.#state = list.head.includes(SIGNED_MESSAGE) ? 'outside' : 'plain';
  }

  unwrap(text: string, line: number): string | undefined {
    this.#line = line;
    if (this.#state === 'plain') {
      if (text !== SIGNATURE) return text;
      throw lineError(this.#list, line, 'This is a detached signature. Give the checksum file that it signs.');
    }
    if (this.#state === 'outside') {
      if (text === SIGNED_MESSAGE) this.#state = 'headers';
      else if (splitSum(text)) this.#list.warn('Checksums outside the signed message are left out.');
      return undefined;
    }
    if (this.#state === 'headers' && /^[\w-]+: /.test(text)) return undefined;
    this.#state = text === SIGNATURE ? 'outside' : 'body';
    return this.#state === 'body' ? text.replace(/^- /, '') : undefined;
  }

  end(): void {
    if (this.#state !== 'body' && this.#state !== 'headers') return;
    throw lineError(this.#list, this.#line, 'The signed message has no signature after it, so the file is cut short.');
  }
}
