// Stands in for zlib's streams, whose thread would finish at a different step from run to run.
import { Transform } from 'node:stream';
import { constants, gunzipSync, inflateRawSync } from 'node:zlib';

function inline(unpack: typeof gunzipSync): Transform {
  const packed: Buffer[] = [];
  let givenBytes = 0;
  const give = (finishFlush: number, done: (error?: Error, bytes?: Buffer) => void) => {
    let fresh: Buffer;
    try {
      fresh = unpack(Buffer.concat(packed), { finishFlush }).subarray(givenBytes);
    } catch (error) {
      return done(error);
    }
    givenBytes += fresh.length;
    done(undefined, fresh);
  };
  return new Transform({
    transform(chunk, _, done) {
      packed.push(chunk);
      give(constants.Z_SYNC_FLUSH, done);
    },
    flush: (done) => give(constants.Z_FINISH, done),
  });
}

export const createGunzip = () => inline(gunzipSync);
export const createInflateRaw = () => inline(inflateRawSync);
