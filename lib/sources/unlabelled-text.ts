// Decoders for text that does not say, or cannot be trusted to say, what it is.
import { isAscii } from 'node:buffer';
import { StringDecoder } from 'node:string_decoder';

/** The letters that the code pages of Western Europe, Central Europe and Turkey all have in the same places. */
const AGREED_LETTERS = /^[ÁÂÄÇÉËÍÎÓÔÖÚÜßáâäçéëíîóôöúü]{1,2}$/;

export interface Decoder {
  write(bytes: Buffer): string;
  end(): string | undefined;
}

/** The first bytes beyond ASCII decide, since text in a code page is hardly ever valid UTF-8. */
export class Utf8OrElse implements Decoder {
  readonly #codePage: Decoder;
  #chosen: Decoder | undefined;

  constructor(codePage: Decoder) {
    this.#codePage = codePage;
  }

  write(bytes: Buffer): string {
    if (this.#chosen) return this.#chosen.write(bytes);
    const text = bytes.toString();
    if (isAscii(bytes)) return text;
    const faults = text.split('\uFFFD').length - 1;
    const characters = text.replace(/[\p{ASCII}\uFFFD]/gu, '').length;
    // A U+FFFD at the very end may be only a character that the chunk cuts in two.
    const isUtf8 = faults - Number(text.endsWith('\uFFFD')) <= characters;
    this.#chosen = isUtf8 ? new StringDecoder('utf8') : this.#codePage;
    return this.#chosen.write(bytes);
  }

  end(): string | undefined {
    return this.#chosen?.end();
  }
}

/** Reads accents within Latin words where the code page makes no difference, and gives U+FFFD for all else. */
export function agreedLatin(onAccent: () => void): Decoder {
  const read = (run: string, at: number, text: string): string => {
    const groupsDigits = run === '\xa0' && /\d/.test(text[at - 1] ?? '');
    if (groupsDigits) return run;
    const isInWord = /[a-z]/i.test((text[at - 1] ?? 'a') + (text[at + run.length] ?? 'a'));
    if (!isInWord || !AGREED_LETTERS.test(run)) return '\uFFFD'.repeat(run.length);
    onAccent();
    return run;
  };
  return { write: (bytes) => bytes.toString('latin1').replace(/[\x80-\xff]+/g, read), end: () => undefined };
}
