import { hash } from 'node:crypto';

/** One file's path and folder are looked up in table after table. */
const recent = { texts: new Array<string | undefined>(4), numbers: [0, 0, 0, 0], next: 0 };

/** A positive whole number that stands for the text. It is stored in batches, so it must not change. */
export function numberFor(text: string): number {
  let slot = recent.texts.indexOf(text);
  if (slot === -1) {
    slot = recent.next++ % recent.texts.length;
    recent.texts[slot] = text;
    recent.numbers[slot] = Number.parseInt(hash('md5', text).slice(0, 13), 16) + 1;
  }
  return recent.numbers[slot] as number;
}

export const SEVERAL = -1;

/** A map from names to numbers that keeps only hashes: about 32 bytes a name, so that ten million fit in a function. */
export class NameTable {
  /** Pairs of a name's number and its value, by open addressing. Zero marks a free slot. */
  #slots = new Float64Array(2048);
  #count = 0;

  get(name: string): number | undefined {
    return this.#count === 0 ? undefined : this.#slots[this.#find(numberFor(name)) + 1] || undefined;
  }

  /** Sets the value, which is not zero, unless the name has one. Gives the one that it had. */
  claim(name: string, value: number): number | undefined {
    return this.#put(numberFor(name), value, false);
  }

  /** Sets the value, or SEVERAL if the name has had another. */
  note(name: string, value: number): void {
    const key = numberFor(name);
    if ((this.#put(key, value, false) ?? value) !== value) this.#put(key, SEVERAL, true);
  }

  #put(key: number, value: number, replaces: boolean): number | undefined {
    const index = this.#find(key);
    const earlier = this.#slots[index + 1] || undefined;
    if (earlier !== undefined && !replaces) return earlier;
    this.#slots[index] = key;
    this.#slots[index + 1] = value;
    if (earlier === undefined && ++this.#count * 3 > this.#slots.length) this.#grow();
    return earlier;
  }

  #find(key: number): number {
    const slots = this.#slots;
    let index = (key % (slots.length / 2)) * 2;
    while (slots[index] !== 0 && slots[index] !== key) index = (index + 2) % slots.length;
    return index;
  }

  #grow(): void {
    const old = this.#slots;
    this.#slots = new Float64Array(old.length * 2);
    for (let index = 0; index < old.length; index += 2) {
      const key = old[index] as number;
      if (key === 0) continue;
      const slot = this.#find(key);
      this.#slots[slot] = key;
      this.#slots[slot + 1] = old[index + 1] as number;
    }
  }
}
