// Builds dist/: the library, the command, the construct, the functions that it deploys, and their types.
import { execFileSync } from 'node:child_process';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { type BuildOptions, build, type Metafile, type Plugin } from 'esbuild';
import { arm64Koffi } from './arm64-koffi.js';
import { licencesOf } from './licences.js';

const manifest = JSON.parse(readFileSync('package.json', 'utf8')) as Record<string, object | undefined>;

/** Tree-shaken into the bundle, because loading them file by file is most of a small download's time. */
const INLINED = ['zod', 'commander'];
const packages = Object.keys({
  ...manifest.dependencies,
  ...manifest.optionalDependencies,
  ...manifest.peerDependencies,
});
/** ssh2 is bundled so that installing compiles nothing. It does without these when it cannot find them. */
const SSH2_ADD_ONS = ['cpu-features', '*.node'];
const external = [...packages.filter((name) => !INLINED.includes(name)), ...SSH2_ADD_ONS];

const HANDLERS = [
  'coordinator',
  'worker',
  'finalizer',
  'sweeper',
  'dead-letter',
  'api',
  'schedule',
  'task',
  'deploy-job',
];
const HASH_THREAD = { 'hash-thread': 'lib/checksum/hash-thread.ts' };
const LICENCES = 'THIRD-PARTY-LICENCES.txt';

const CHUNKED: BuildOptions = {
  splitting: true,
  define: { __dirname: 'import.meta.dirname' },
  // CommonJS code inside an ES module has no `require` of its own.
  banner: {
    js: "import { createRequire as __requireFrom } from 'node:module'; const require = __requireFrom(import.meta.url);",
  },
};

/** Outside node_modules, `new Buffer(size)` prints a warning, which would break the functions' JSON logs. */
const quietBzip2: Plugin = {
  name: 'quiet-bzip2',
  setup: ({ onLoad }) =>
    onLoad({ filter: /seek-bzip.lib./ }, ({ path }) => ({
      contents: readFileSync(path, 'utf8').replaceAll('new Buffer(', 'Buffer.alloc('),
    })),
};

async function bundle(options: BuildOptions): Promise<Metafile> {
  const shared = { bundle: true, format: 'esm', platform: 'node', target: 'node20', logLevel: 'warning' } as const;
  return (await build({ ...shared, ...options, metafile: true })).metafile;
}

rmSync('dist', { recursive: true, force: true });

const [functions, ...published] = await Promise.all([
  // One folder is every function's code. Each loads only the chunks that its handler imports.
  bundle({
    ...CHUNKED,
    entryPoints: { ...HASH_THREAD, ...Object.fromEntries(HANDLERS.map((name) => [name, `functions/${name}.ts`])) },
    outdir: 'dist/functions',
    external: SSH2_ADD_ONS,
    // The SDK's ES modules can be tree-shaken, and its CommonJS cannot.
    mainFields: ['module', 'main'],
    minifySyntax: true,
    minifyWhitespace: true,
    lineLimit: 200,
    plugins: [arm64Koffi, quietBzip2],
    define: { __filename: 'import.meta.filename', __dirname: 'import.meta.dirname' },
  }),
  bundle({
    ...CHUNKED,
    entryPoints: { ...HASH_THREAD, index: 'lib/index.ts', cli: 'lib/cli/main.ts' },
    outdir: 'dist',
    external,
  }),
  bundle({ entryPoints: ['infra/index.ts'], outfile: 'dist/cdk.js', external }),
  // `cdk init` makes CommonJS apps, and their jest cannot load an ES module.
  bundle({
    entryPoints: ['infra/index.ts'],
    outfile: 'dist/cdk.cjs',
    external,
    format: 'cjs',
    define: { 'import.meta.url': '__filename' },
  }),
]);

writeFileSync('dist/functions/package.json', '{ "type": "module" }\n');
writeFileSync(`dist/functions/${LICENCES}`, licencesOf(functions));
writeFileSync(`dist/${LICENCES}`, licencesOf(...published));

execFileSync(
  process.execPath,
  ['node_modules/typescript/bin/tsc', '--declaration', '--emitDeclarationOnly', '--outDir', 'dist/types'],
  {
    stdio: 'inherit',
  },
);
