import { Scope } from '../../signals.js';
import type { ByteRange } from '../../units.js';
import type { ByteSource } from '../bytes/byte-source.js';
import { MAX_REQUEST_BYTES } from './block-loader.js';

/** One request, and what it has brought that has not been passed on. */
interface Leg {
  chunks: Uint8Array[];
  outcome?: { error: unknown } | 'done';
}

/**
 * The range in order, fetched several requests ahead and passed on as it came: no blocks, no cache and no copy. The
 * chunks are the caller's own.
 * @param windowAfter How far to fetch ahead, once this many bytes have been passed on.
 */
export async function* scan(
  source: ByteSource,
  range: ByteRange,
  windowAfter: (passedBytes: number) => number,
  signal: AbortSignal | undefined,
): AsyncGenerator<Uint8Array> {
  const scope = new Scope(signal);
  const legs: Leg[] = [];
  let position = range.start;
  let requestedTo = range.start;
  let awaitedBytes = 0;
  let wake = (): void => {};
  const wakeWith = (resolve: () => void): void => {
    wake = resolve;
  };

  const request = (end: number): void => {
    const leg: Leg = { chunks: [] };
    const sink = (bytes: Uint8Array): void => {
      leg.chunks.push(bytes);
      awaitedBytes -= bytes.length;
      topUp();
      if (leg === legs[0]) wake();
    };
    const settle = (outcome: Leg['outcome']): void => {
      leg.outcome = outcome;
      wake();
    };
    legs.push(leg);
    const start = requestedTo;
    requestedTo = end;
    awaitedBytes += end - start;
    source.fetch({ start, end }, sink, scope.signal).then(
      () => settle('done'),
      (error: unknown) => settle({ error }),
    );
  };

  // Requests that fill the window at once also end at once, and then the link idles for a round trip. With only half
  // of it awaited, each goes out as the bytes of the others come in.
  const topUp = (): void => {
    while (requestedTo < range.end && !scope.signal.aborted) {
      const windowBytes = windowAfter(position - range.start);
      const legBytes = Math.min(MAX_REQUEST_BYTES, Math.ceil(windowBytes / 2));
      if (awaitedBytes >= windowBytes / 2 || requestedTo + legBytes > position + windowBytes + 1) return;
      request(Math.min(range.end, requestedTo + legBytes));
    }
  };

  try {
    for (;;) {
      scope.signal.throwIfAborted();
      topUp();
      const [leg] = legs;
      if (!leg) return;
      const chunk = leg.chunks.shift();
      if (chunk) {
        position += chunk.length;
        yield chunk;
      } else if (leg.outcome === 'done') legs.shift();
      else if (leg.outcome) throw leg.outcome.error;
      else await new Promise<void>(wakeWith);
    }
  } finally {
    scope.close();
    scope.abort();
  }
}
