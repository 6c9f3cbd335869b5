import { isAscii } from 'node:buffer';
import { StringDecoder } from 'node:string_decoder';

/** The letters that the code pages of Western Europe, Central Europe and Turkey all have in the same places. */
const AGREED_LETTERS = /^[ÁÂÄÇÉËÍÎÓÔÖÚÜßáâäçéëíîóôöúü]{1,2}$/;

/**
 * For text that does not say what it is. It is UTF-8 unless its first bytes beyond ASCII show otherwise. Then only
 * accents within Latin words are read, and only those that do not depend on the code page: the rest become U+FFFD.
 */
export class UnlabelledDecoder {
  readonly #utf8 = new StringDecoder('utf8');
  readonly #onAccent: () => void;
  #isUtf8: boolean | undefined;

  constructor(onAccent: () => void) {
    this.#onAccent = onAccent;
  }

  write(bytes: Buffer): string {
    if (this.#isUtf8 === undefined && !isAscii(bytes)) {
      const text = bytes.toString();
      // A U+FFFD at the very end may be only a character that the chunk cuts in two.
      this.#isUtf8 = !/\uFFFD./s.test(text) || /[^\p{ASCII}\uFFFD]/u.test(text);
    }
    if (this.#isUtf8 !== false) return this.#utf8.write(bytes);
    return bytes.toString('latin1').replace(/[\x80-\xff]+/g, (run, at: number, text: string) => {
      if (/^\xa0$/.test(run) && /\d/.test(text[at - 1] ?? '')) return run;
      const isInWord = /[a-z]/i.test((text[at - 1] ?? 'a') + (text[at + run.length] ?? 'a'));
      if (!isInWord || !AGREED_LETTERS.test(run)) return '\uFFFD'.repeat(run.length);
      this.#onAccent();
      return run;
    });
  }

  end(): string {
    return this.#utf8.end();
  }
}
