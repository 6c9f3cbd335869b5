interface Peeked<T> {
  /** The first chunks: at least as much as was asked for, unless that is all there is. */
  head: T[];
  /** Every chunk, those of `head` included. Leaving it early closes the source. */
  all: AsyncIterable<T>;
}

export async function peek<T extends { length: number }>(chunks: AsyncIterable<T>, least: number): Promise<Peeked<T>> {
  const iterator = chunks[Symbol.asyncIterator]();
  const head: T[] = [];
  for (let length = 0; length < least; ) {
    const { done, value } = await iterator.next();
    if (done) break;
    head.push(value);
    length += value.length;
  }
  async function* all(): AsyncGenerator<T> {
    try {
      yield* head;
      yield* { [Symbol.asyncIterator]: () => iterator };
    } finally {
      await iterator.return?.();
    }
  }
  return { head, all: all() };
}
