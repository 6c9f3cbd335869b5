import { Readable } from 'node:stream';
import { Scope } from '../signals.js';

/**
 * Unlike `Readable.from`, destroying it ends a read that is under way. The caller's signal destroys it at once. The
 * file's fails only its next read, because a stream that nobody reads has nobody to hear of an error.
 */
export function readableOf(
  open: (signal: AbortSignal) => AsyncGenerator<Uint8Array>,
  fileSignal: AbortSignal,
  signal: AbortSignal | undefined,
): Readable {
  const work = new Scope(fileSignal);
  const chunks = open(work.signal);
  const abort = (): void => void stream.destroy(signal?.reason);
  const stream = new Readable({
    read() {
      chunks.next().then(
        ({ done, value }) => stream.push(done ? null : value),
        (error) => stream.destroy(error),
      );
    },
    destroy(error, callback) {
      signal?.removeEventListener('abort', abort);
      work.close();
      work.abort();
      chunks.return(undefined).then(() => callback(error), callback);
    },
  });
  if (signal?.aborted) abort();
  else signal?.addEventListener('abort', abort);
  return stream;
}
