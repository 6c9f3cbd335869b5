/** Seeded randomness (sfc32). */
export class Chance {
  #state: Uint32Array;

  constructor(seed: number, stream = 0) {
    this.#state = Uint32Array.of(0x9e3779b9, stream, seed, 1);
    for (let round = 0; round < 16; round++) this.next();
  }

  next = (): number => {
    const state = this.#state;
    const sum = (state[0] + state[1] + state[3]++) >>> 0;
    state[0] = state[1] ^ (state[1] >>> 9);
    state[1] = state[2] + (state[2] << 3);
    state[2] = ((state[2] << 21) | (state[2] >>> 11)) + sum;
    return sum / 2 ** 32;
  };

  /** Both ends included. */
  between(least: number, most: number): number {
    return least + Math.floor(this.next() * (most - least + 1));
  }

  /** As likely to be near the least as near the most, in ratio. */
  spread(least: number, most: number): number {
    return Math.round(least * (most / least) ** this.next());
  }

  odds(probability: number): boolean {
    return this.next() < probability;
  }

  pick<T>(options: readonly T[]): T {
    return options[this.between(0, options.length - 1)];
  }

  bytes(sizeBytes: number): Buffer {
    const bytes = Buffer.alloc(sizeBytes);
    for (let at = 0; at < sizeBytes; at++) bytes[at] = this.next() * 256;
    return bytes;
  }
}
