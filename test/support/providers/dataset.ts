import { onTestFinished } from 'vitest';
import { content } from '../bytes.js';

/** Small files, each with other bytes, by path. A number stands for that many plain names. */
export function dataset(...names) {
  const all = names.flatMap((name) =>
    typeof name === 'number'
      ? Array.from({ length: name }, (_, index) => `part-${String(index).padStart(4, '0')}.dat`)
      : name,
  );
  return Object.fromEntries(all.map((path, index) => [path, content(20 + (index % 50), `${path} of ${all.length}`)]));
}

/** A server that lasts for one test. */
export async function running(starting, context = { onTestFinished }) {
  const server = await starting;
  context.onTestFinished(server.close);
  return server;
}

export const asked = (server) => server.log.map(({ url }) => url);
