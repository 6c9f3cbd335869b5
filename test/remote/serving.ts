import { onTestFinished } from 'vitest';
import { openRemote } from '../../lib/index.js';
import { fingerprint } from '../support/bytes.js';
import { startOrigin } from '../support/origin.js';

export const NO_RANGES = { range: null, headers: { 'accept-ranges': null } };

/** An origin for one test. `how` is the options of `send`, or a function that answers each exchange. */
export async function serve(file, how = {}, name = 'data.bin') {
  const origin = await startOrigin((x) => (typeof how === 'function' ? how(x) : x.send(file, how)));
  onTestFinished(() => void origin.close());
  return Object.assign(origin, { fileUrl: `${origin.url}/${name}` });
}

/** A file that is open for one test. */
export async function open(url, options) {
  const file = await openRemote(url, options);
  onTestFinished(() => file.close());
  return file;
}

export function mapValues(object, change) {
  return Object.fromEntries(Object.entries(object).map(([key, value]) => [key, change(value)]));
}

export const fingerprints = (files) => mapValues(files, (bytes) => fingerprint(Buffer.from(bytes)));
export const byName = (members) => fingerprints(Object.fromEntries(members.map(({ name, data }) => [name, data])));
