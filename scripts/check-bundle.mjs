// node check-bundle.mjs FOLDER KIND: loads the functions' code, and fails unless its savable digests are of that kind.
import assert from 'node:assert/strict';
import { createHash, randomFillSync } from 'node:crypto';
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { Worker } from 'node:worker_threads';

const [folder, expected] = process.argv.slice(2);
// Whether koffi loads shows below, in the kind of digest.
const modules = readdirSync(folder).filter((name) => name.endsWith('.js') && !name.startsWith('koffi'));
for (const name of modules) {
  // A handler stops at its missing settings, but only once all that it imports has run.
  await import(pathToFileURL(resolve(folder, name))).catch((error) =>
    assert.match(error.message, /variable \w+ is not set/),
  );
}
console.log(`Node ${process.version} on ${process.arch}: ${modules.length} modules load`);

const thread = new Worker(resolve(folder, 'hash-thread.js'));
async function call(request) {
  thread.postMessage({ callId: 0, digestId: 0, ...request });
  const [{ result, failure }] = await once(thread, 'message');
  assert.equal(failure, undefined);
  return result;
}

const bytes = randomFillSync(new Uint8Array(new SharedArrayBuffer(1_000_000)));
for (const algorithm of ['md5', 'sha1', 'sha256', 'sha512']) {
  let state;
  for (const part of [bytes.subarray(0, 333_333), bytes.subarray(333_333)]) {
    await call({ method: 'start', options: { algorithm, savable: true, state } });
    await call({ method: 'update', bytes: part });
    state = await call({ method: 'save' });
  }
  assert.equal(await call({ method: 'finish' }), `${algorithm}:${createHash(algorithm).update(bytes).digest('hex')}`);
  const { kind } = JSON.parse(await call({ method: 'speed', algorithm }));
  console.log(`${algorithm}: ${kind}, and right through a saved state`);
  assert.equal(kind, expected);
}
await thread.terminate();
