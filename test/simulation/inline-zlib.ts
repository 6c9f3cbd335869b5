// Stands in for zlib's streams, whose thread would finish at a different step from run to run.
import { Transform, type TransformCallback } from 'node:stream';
import { constants, inflateRawSync } from 'node:zlib';

export { inflateRawSync };

/** As zlib's, it counts the bytes that it has used, and ends when it is given more than its stream. */
export function createInflateRaw(): Transform {
  const packed: Buffer[] = [];
  let givenBytes = 0;
  const give = (finishFlush: number, done: TransformCallback) => {
    const all = Buffer.concat(packed);
    try {
      const { buffer, engine } = inflateRawSync(all, { finishFlush, info: true });
      codec.bytesWritten = engine.bytesWritten;
      if (buffer.length > givenBytes) codec.push(buffer.subarray(givenBytes));
      givenBytes = buffer.length;
    } catch (error) {
      return done(error);
    }
    if (codec.bytesWritten < all.length) codec.push(null);
    done();
  };
  const codec = Object.assign(
    new Transform({
      transform(chunk, _, done) {
        packed.push(chunk);
        give(constants.Z_SYNC_FLUSH, done);
      },
      flush: (done) => give(constants.Z_FINISH, done),
    }),
    { bytesWritten: 0 },
  );
  return codec;
}
