// Builds dist/: the library, the command and their types.
import { execFileSync } from 'node:child_process';
import { readFileSync, rmSync } from 'node:fs';
import { build } from 'esbuild';

const manifest = JSON.parse(readFileSync('package.json', 'utf8')) as Record<string, object | undefined>;

/** Tree-shaken into the bundle, because loading them file by file is most of a small download's time. */
const INLINED = ['zod', 'commander'];
const packages = Object.keys({ ...manifest.dependencies, ...manifest.peerDependencies });

rmSync('dist', { recursive: true, force: true });

await build({
  entryPoints: { index: 'lib/index.ts', cli: 'lib/cli/main.ts', 'hash-thread': 'lib/checksum/hash-thread.ts' },
  outdir: 'dist',
  bundle: true,
  splitting: true,
  format: 'esm',
  platform: 'node',
  target: 'node20',
  external: packages.filter((name) => !INLINED.includes(name)),
  // CommonJS code inside an ES module has no `require` of its own.
  banner: {
    js: "import { createRequire as __requireFrom } from 'node:module'; const require = __requireFrom(import.meta.url);",
  },
  logLevel: 'warning',
});

execFileSync(
  process.execPath,
  ['node_modules/typescript/bin/tsc', '--declaration', '--emitDeclarationOnly', '--outDir', 'dist/types'],
  {
    stdio: 'inherit',
  },
);
