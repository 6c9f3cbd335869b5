// Node's parser misreads a chunk whose size line ends in a bare line feed: it drops the data's first byte if that is one too.

const LF = 10;
const CR = Buffer.from('\r');
const SIZE_DIGITS = 64;

/** For one chunked reply. What it gives takes the bytes in order, from the head on, and ends each line of their framing in CRLF. */
export function chunkLineMender(headBytes: number): (bytes: Buffer) => Buffer {
  let line = '';
  let dataLeftBytes = headBytes;
  let isPastLastChunk = false;
  return (bytes: Buffer): Buffer => {
    const pieces: Buffer[] = [];
    let from = 0;
    let at = dataLeftBytes;
    while (at < bytes.length) {
      const end = bytes.indexOf(LF, at);
      line = line.slice(0, SIZE_DIGITS) + bytes.toString('latin1', at, end < 0 ? bytes.length : end);
      if (end < 0) break;
      if (!line.endsWith('\r')) {
        pieces.push(bytes.subarray(from, end), CR);
        from = end;
      }
      const sizeBytes = Number.parseInt(line, 16);
      isPastLastChunk ||= sizeBytes === 0;
      at = end + 1 + (sizeBytes > 0 && !isPastLastChunk ? sizeBytes : 0);
      line = '';
    }
    dataLeftBytes = Math.max(0, at - bytes.length);
    return pieces.length > 0 ? Buffer.concat([...pieces, bytes.subarray(from)]) : bytes;
  };
}
