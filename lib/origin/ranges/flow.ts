import type { ByteRange } from '../../units.js';
import { endedEarly, rangesUnusable } from '../placement.js';
import type { Reply } from '../reply.js';

/** A reply that has been judged, and how far it has been read. */
export interface Flow {
  reply: Reply;
  /** Where in the file its next byte belongs, and where it ends. */
  offset: number;
  end: number;
  /** Bytes from `offset` on that have been read already. */
  rest?: Uint8Array;
}

/** Feeds the sink the flow's bytes of the range, moving `range.start` on. If the sink copies, chunks are freed at once. */
export async function pour(
  flow: Flow,
  range: ByteRange,
  sink: (offset: number, bytes: Uint8Array) => void,
  sinkCopies = false,
): Promise<void> {
  const { reply, end } = flow;
  const firstByte = range.start;
  // A reply that ends with the range is read to its end: that proves its length, and keeps the connection.
  while (range.start < range.end || flow.offset === end) {
    const { offset, rest } = flow;
    const chunk = rest ?? (await reply.read());
    if (!chunk && offset === end) return;
    if (!chunk) throw endedEarly(reply.url.host);
    if (offset + chunk.length > end) {
      range.start = firstByte;
      throw rangesUnusable(reply.url.href);
    }
    const used = chunk.subarray(0, Math.max(0, range.end - offset));
    const wanted = used.subarray(Math.max(0, range.start - offset));
    flow.offset += used.length;
    flow.rest = used.length < chunk.length ? Buffer.from(chunk.subarray(used.length)) : undefined;
    if (wanted.length === 0) continue;
    sink(range.start, wanted);
    range.start += wanted.length;
    if (sinkCopies && !rest) reply.free(chunk);
  }
}
