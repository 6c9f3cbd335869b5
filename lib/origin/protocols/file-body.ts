import { RangehaulError } from '../../errors.js';
import type { ByteRange } from '../../units.js';
import { freeChunk } from '../network/body-buffer.js';
import { endedEarly, sourceChanged } from '../placement.js';
import type { Exchange } from '../transport.js';
import type { Url } from '../url.js';
import type { Connection, Stat } from './connection.js';

/**
 * Exactly the range's bytes. A server sends whatever the file holds at each moment, so the last of them wait until a
 * second look has shown that it is still the same.
 */
export async function* checkedBytes(
  connection: Connection,
  { url, path, stat, range }: { url: Url; path: Buffer; stat: Stat; range: ByteRange },
): AsyncGenerator<Uint8Array> {
  const isToEnd = range.end === (stat.sizeBytes ?? Infinity);
  let leftBytes = range.end - range.start;
  let last: Uint8Array | undefined;
  for await (const chunk of connection.read(path, range)) {
    if (isToEnd && chunk.length > leftBytes) throw sourceChanged(url.href, 'size');
    const wanted = chunk.length > leftBytes ? chunk.subarray(0, leftBytes) : chunk;
    leftBytes -= wanted.length;
    if (leftBytes > 0) yield wanted;
    else last ??= wanted;
    if (last && !isToEnd) break;
  }
  // Some FTP servers hang up on a transfer that is stopped early.
  const now = isToEnd || connection.isOpen ? await connection.stat(path) : stat;
  if (now.sizeBytes !== stat.sizeBytes) throw sourceChanged(url.href, 'size');
  if (now.modifiedMs !== stat.modifiedMs) throw sourceChanged(url.href, 'date');
  if (leftBytes > 0 && leftBytes < Infinity) throw endedEarly(url.host);
  if (last) yield last;
}

interface Loan {
  signal: AbortSignal;
  /** Closes the connection. */
  cut(): void;
  /** Gives it back, for use once `ready` has resolved. */
  release(ready: Promise<unknown>): void;
}

/** Nothing is asked of the server before the first read, so a look at the headers costs no transfer. */
export function streamedExchange(
  head: Pick<Exchange, 'status' | 'headers'>,
  chunks: AsyncGenerator<Uint8Array>,
  { signal, cut, release }: Loan,
): Exchange {
  let state: 'idle' | 'reading' | 'ended' | 'closed' = 'idle';
  const finish = (last: 'ended' | 'closed'): boolean => {
    if (state === 'ended' || state === 'closed') return false;
    const mustCut = state === 'reading';
    state = last;
    signal.removeEventListener('abort', close);
    if (mustCut) cut();
    release(chunks.return(undefined));
    return mustCut;
  };
  const close = (): boolean => finish('closed');
  signal.addEventListener('abort', close);
  return {
    ...head,
    cookies: [],
    free: freeChunk,
    close,
    async read() {
      signal.throwIfAborted();
      if (state === 'ended') return undefined;
      if (state === 'closed') throw new RangehaulError('network', 'The transfer was closed before its end.');
      state = 'reading';
      const next = chunks.next().finally(() => {
        if (state === 'reading') state = 'idle';
      });
      const { value } = await next.catch((error: unknown) => {
        close();
        throw signal.aborted ? signal.reason : error;
      });
      if (!value) finish('ended');
      return value;
    },
  };
}
