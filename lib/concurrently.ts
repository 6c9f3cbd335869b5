/** Calls `work` on each item, so many at once. After a fault it starts no more, and rejects once all have settled. */
export async function concurrently<T>(
  items: Iterable<T> | AsyncIterable<T>,
  atOnce: number,
  work: (item: T) => Promise<unknown>,
): Promise<void> {
  const queue = (async function* (): AsyncGenerator<T> {
    yield* items;
  })();
  const drain = async (): Promise<void> => {
    for await (const item of queue) await work(item);
  };
  for (const result of await Promise.allSettled(Array.from({ length: atOnce }, drain))) {
    if (result.status === 'rejected') throw result.reason;
  }
}
