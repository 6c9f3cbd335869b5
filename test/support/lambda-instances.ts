// Runs the bundled handlers as Lambda does: one event at a time in each instance, kept warm, and killed with no warning.
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { Worker } from 'node:worker_threads';
import { build } from 'esbuild';

const FUNCTIONS = ['coordinator', 'worker', 'finalizer', 'sweeper', 'dead-letter'];
/** Tests give timeouts of a few seconds, and a busy machine must not turn a timely hand-over into a death. */
const GRACE_MS = 10_000;

async function bundle() {
  const folder = mkdtempSync(join(tmpdir(), 'rangehaul-functions-'));
  writeFileSync(join(folder, 'package.json'), '{"type":"module"}');
  await build({
    absWorkingDir: fileURLToPath(new URL('../..', import.meta.url)),
    entryPoints: {
      ...Object.fromEntries(FUNCTIONS.map((name) => [name, `functions/${name}.ts`])),
      'hash-thread': 'lib/checksum/hash-thread.ts',
      runtime: 'test/support/lambda-runtime.ts',
    },
    outdir: folder,
    bundle: true,
    minifyWhitespace: true,
    splitting: true,
    format: 'esm',
    platform: 'node',
    mainFields: ['module', 'main'],
    external: ['cpu-features', '*.node'],
    define: { __dirname: 'import.meta.dirname' },
    banner: { js: "import { createRequire as __from } from 'node:module'; const require = __from(import.meta.url);" },
    logLevel: 'error',
  });
  return folder;
}

export async function startInstances({ env, onLine }) {
  const folder = await bundle();
  const skippedMs = new Float64Array(new SharedArrayBuffer(8));
  const instances = new Set();

  function spawn(name) {
    const workerData = { skippedMs, moduleUrl: pathToFileURL(join(folder, `${name}.js`)).href };
    const thread = new Worker(join(folder, 'runtime.js'), {
      workerData,
      env,
      execArgv: [],
      stdout: true,
      stderr: true,
    });
    for (const input of [thread.stdout, thread.stderr]) createInterface({ input }).on('line', onLine);
    const instance = { name, thread, isBusy: false };
    const died = new Promise((resolve) => {
      thread.once('error', (error) => resolve({ error: error.stack }));
      thread.once('exit', () => resolve({ isKilled: true }));
    }).finally(() => instances.delete(instance));
    instance.next = () => Promise.race([died, new Promise((resolve) => thread.once('message', resolve))]);
    instance.ready = instance.next();
    instances.add(instance);
    return instance;
  }

  async function kill(instance) {
    instances.delete(instance);
    await Promise.all([once(instance.thread, 'exit'), instance.thread.terminate()]);
  }

  return {
    /** How far the functions' clocks are ahead. */
    skippedMs,

    /** Gives `{ response }`, `{ error }` or `{ isKilled }`. */
    async invoke(name, event, timeoutMs) {
      const instance = [...instances].find((each) => each.name === name && !each.isBusy) ?? spawn(name);
      instance.isBusy = true;
      const start = await instance.ready;
      if (start !== 'ready') return start;
      const timer = setTimeout(() => kill(instance), timeoutMs + GRACE_MS);
      instance.thread.postMessage({ event, timeoutMs });
      const outcome = await instance.next();
      clearTimeout(timer);
      instance.isBusy = false;
      return outcome;
    },

    /** Kills busy instances of a function, and says how many. */
    async kill(name, most = Infinity) {
      const victims = [...instances].filter((each) => each.name === name && each.isBusy).slice(0, most);
      await Promise.all(victims.map(kill));
      return victims.length;
    },

    async close() {
      await Promise.all([...instances].map(kill));
      rmSync(folder, { recursive: true, force: true });
    },
  };
}
