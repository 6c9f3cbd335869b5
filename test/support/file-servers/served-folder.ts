import { mkdirSync, rmSync, utimesSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { onTestFinished } from 'vitest';
import { encodePath } from '../../../lib/origin/url.js';
import { scratchDir } from '../scratch.js';

/** Runs a file server for one test, as the contract of a source wants it. Each write is an hour after the last. */
export async function servedFolder(start, ...rest) {
  const server = await start(scratchDir(), ...rest);
  onTestFinished(server.close);
  let writes = 0;
  return Object.assign(server, {
    urlOf: (path) => server.url + encodePath(path),
    remove: (path) => rmSync(join(server.root, path)),
    put(path, bytes) {
      const [file, seconds] = [join(server.root, path), 1e9 + 3600 * ++writes];
      mkdirSync(dirname(file), { recursive: true });
      writeFileSync(file, bytes);
      utimesSync(file, seconds, seconds);
    },
  });
}
