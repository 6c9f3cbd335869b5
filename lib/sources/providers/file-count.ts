import { RangehaulError } from '../../errors.js';
import { grouped } from '../../text.js';

/** What a cursor keeps of a count. Those of earlier releases have none. */
export interface Counted {
  stated: number;
  found: number;
}

/** Holds the number of files that a host states against the distinct files that it lists. */
export class FileCount {
  #stated: number;
  #rows = 0;
  readonly #earlier: number;
  readonly #ids = new Set<string | number>();

  constructor({ stated = 0, found = 0 }: Partial<Counted> = {}) {
    this.#stated = stated;
    this.#earlier = found;
  }

  get counted(): Counted {
    return { stated: this.#stated, found: this.#earlier + this.#ids.size };
  }

  get isShort(): boolean {
    return this.counted.found < this.#stated;
  }

  /** There are at least this many. */
  state(count: number | null | undefined): void {
    this.#stated = Math.max(this.#stated, count ?? 0);
  }

  /** Gives those that were not listed before. */
  add<T>(files: readonly T[], idOf: (file: T) => string | number): T[] {
    return files.filter((file) => this.#ids.size < this.#ids.add(idOf(file)).size);
  }

  /** For numbered pages, where a file that comes twice has pushed another out. */
  addPage<T>(files: readonly T[], idOf: (file: T) => string | number): T[] {
    this.#rows += files.length;
    this.state(this.#earlier + this.#rows);
    return this.add(files, idOf);
  }

  /** @param what The dataset, as the subject of a sentence. */
  shortfall(what: string, things = 'files'): RangehaulError {
    const { stated, found } = this.counted;
    const problem = `has ${grouped(stated)} ${things}, but its server lists only ${grouped(found)}.`;
    return new RangehaulError('bad_response', `${what} ${problem} Try again later.`);
  }

  assertWhole(what: string): void {
    if (this.isShort) throw this.shortfall(what);
  }
}
