// The job that the stored-data fixtures were recorded from. Nothing here may change once a format is released.
import { content, digest, MiB } from '../support/bytes.js';
import { startOrigin } from '../support/origin.js';

export const PART = 5 * MiB;
export const FILES = {
  'small.txt': Buffer.from('small'),
  'late.txt': Buffer.from('late'),
  'large.bin': content(4 * PART),
};
/** Stored data holds URLs and hashes of them, so they name a fixed place, and the real origin acts as a proxy. */
const BASE = 'http://127.0.0.9:9';

export const EARLIER_SYNC = { files: [{ url: `${BASE}/small.txt` }], to: 's3://bucket/synced/' };
export const HALF_DONE_SYNC = {
  files: Object.keys(FILES).map((name) => ({
    url: `${BASE}/${name}`,
    checksum: `sha256:${digest('sha256', FILES[name])}`,
  })),
  to: 's3://bucket/half/',
  partSize: PART,
};

/** While `isEarly`, late.txt is missing and only the first half of large.bin comes. */
export async function startScene({ isEarly }) {
  const origin = await startOrigin((x) => {
    const name = x.path.slice(BASE.length + 1);
    if (isEarly && name === 'late.txt') return x.status(404);
    return x.send(FILES[name], isEarly && x.range.start >= 2 * PART ? { stop: 'stall', after: 0 } : {});
  });
  return { origin, env: { http_proxy: origin.url } };
}
