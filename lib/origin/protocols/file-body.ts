import { hasCode, RangehaulError } from '../../errors.js';
import { type ByteRange, MiB } from '../../units.js';
import { freeChunk } from '../network/body-buffer.js';
import { endedEarly, sourceChanged } from '../placement.js';
import type { Exchange } from '../transport.js';
import { redactUrl, type Url } from '../url.js';
import type { FileConnection, Stat } from './connection.js';

/** A file up to this size is also kept in memory while it is read, in case its size is misstated and it is then gone. */
const KEPT_BYTES = 8 * MiB;

export interface FileRead {
  url: Url;
  path: Buffer;
  stat: Stat;
  range: ByteRange;
  /** Works even if the connection has closed, as some FTP servers' do after a transfer. */
  statAgain(): Promise<Stat>;
  /** Takes so many bytes from the memory budget until the read is over, and says whether there was room. */
  takeMemory(sizeBytes: number): boolean;
  /** The file was kept for nothing: it is still there after it has been read. */
  onOutlasted(): void;
  /** The file is unchanged, yet it does not end where its stated size and the offset say. */
  onMisstated(onlyCopy: Buffer | undefined): void;
}

/**
 * Exactly the range's bytes. A server sends whatever the file holds at each moment, so the last chunk is held back until
 * a second `stat` shows no change. A range that ends at the stated size is read on to the real end of the file.
 */
export async function* checkedBytes(connection: FileConnection, read: FileRead): AsyncGenerator<Uint8Array> {
  const { url, path, stat, range } = read;
  const isToEnd = range.end === Infinity || range.end === stat.sizeBytes;
  let position = range.start;
  let last: Uint8Array | undefined;
  let kept: Buffer[] | undefined = range.start === 0 && isToEnd && range.end <= KEPT_BYTES ? [] : undefined;
  for await (const chunk of connection.read(path, range)) {
    position += chunk.length;
    if (kept && position <= KEPT_BYTES && read.takeMemory(chunk.length)) kept.push(Buffer.from(chunk));
    else kept = undefined;
    if (position < range.end) yield chunk;
    else last ??= chunk.subarray(0, chunk.length - (position - range.end));
    if ((position > range.end && !kept) || (last && !isToEnd)) break;
  }
  const now = await read.statAgain().catch((error: unknown) => {
    if (!isToEnd || !isGone(error)) throw error;
  });
  // A mailbox removes or empties a file once it has been read, and then this is the only copy.
  const isOnlyCopy = !now || (isToEnd && position === range.end && now.sizeBytes === 0);
  if (!isOnlyCopy) {
    if ((now.sizeBytes ?? stat.sizeBytes) !== stat.sizeBytes) throw sourceChanged(url.href, 'size');
    if ((now.modifiedMs ?? stat.modifiedMs) !== stat.modifiedMs) throw sourceChanged(url.href, 'date');
  }
  // Where a cut looks like the end of the file, even a size that has proved useless is the least that must come.
  if (!connection.marksEnd && position < Math.min(range.end, stat.sizeBytes ?? 0)) throw endedEarly(url.host);
  if (range.end < Infinity && (position < range.end || (isToEnd && position > range.end))) {
    // An FTP connection that has closed may not have said that the transfer was complete.
    read.onMisstated(kept && isOnlyCopy && connection.isOpen ? Buffer.concat(kept) : undefined);
    const problem = `does not end after the ${stat.sizeBytes} bytes that its server states, or the server ignores offsets`;
    throw new RangehaulError('source_changed', `${redactUrl(url.href)} ${problem}.`);
  }
  if (kept && !isOnlyCopy) read.onOutlasted();
  if (last) yield last;
}

/** FTP servers may report a removed file with a code for a temporary fault. */
const isGone = (error: unknown): boolean => hasCode(error, 'not_found', 'refused', 'origin_failed');

/** The pool's connection that a transfer is using. */
interface Loan {
  signal: AbortSignal;
  /** Closes the connection. */
  cut(): void;
  /** Gives it back, for use once `ready` has resolved. */
  release(ready: Promise<unknown>): void;
}

/** Nothing is asked of the server before the first read, so reading only the headers costs no transfer. */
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
