import type { ByteRange } from '../../units.js';

/** A set of bytes, kept as sorted ranges that do not touch. */
export class RangeSet {
  readonly #ranges: ByteRange[] = [];

  list(): ByteRange[] {
    return this.#ranges.map((range) => ({ ...range }));
  }

  add({ start, end }: ByteRange): void {
    if (start >= end) return;
    const [first, touched] = this.#touching({ start, end });
    const merged = { start: Math.min(start, touched[0]?.start ?? start), end: Math.max(end, touched.at(-1)?.end ?? 0) };
    this.#ranges.splice(first, touched.length, merged);
  }

  delete({ start, end }: ByteRange): void {
    if (start >= end) return;
    const [first, touched] = this.#touching({ start, end });
    const remains = [
      { start: touched[0]?.start ?? start, end: start },
      { start: end, end: touched.at(-1)?.end ?? end },
    ];
    this.#ranges.splice(first, touched.length, ...remains.filter((range) => range.start < range.end));
  }

  /** The parts of the range that are not in the set. */
  gapsIn(range: ByteRange): ByteRange[] {
    const gaps: ByteRange[] = [];
    let { start } = range;
    for (const held of this.#touching(range)[1]) {
      gaps.push({ start, end: held.start });
      start = held.end;
    }
    return [...gaps, { start, end: range.end }].filter((gap) => gap.start < gap.end);
  }

  /** The ranges that overlap or adjoin this one, and where the first of them is or would be. */
  #touching({ start, end }: ByteRange): [number, ByteRange[]] {
    const first = this.#firstWhere((range) => range.end >= start);
    const past = this.#firstWhere((range) => range.start > end);
    return [first, this.#ranges.slice(first, past)];
  }

  #firstWhere(isPast: (range: ByteRange) => boolean): number {
    let low = 0;
    for (let high = this.#ranges.length; low < high; ) {
      const middle = Math.floor((low + high) / 2);
      if (isPast(this.#ranges[middle] as ByteRange)) high = middle;
      else low = middle + 1;
    }
    return low;
  }
}
