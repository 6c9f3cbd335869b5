import { chmodSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect } from 'vitest';
import { haul } from '../../../lib/index.js';
import { filesIn, scratchDir } from '../scratch.js';
import { dataset } from './dataset.js';

const FILES = {
  ...dataset(
    'a.csv',
    'LICENSE',
    'scan-2026-01-05T10:00.nc',
    'mailto:x',
    '100%25 a+b&c #1?.txt',
    `${'long-'.repeat(20)}name.dat`,
    'raw/b',
    'raw/deep er/c.bin',
    '2020.01.01/d.csv',
    'example.org/only/folders/e',
    'table.csv/part-0',
    'a:b/f.txt',
    'maintenance/g',
    '語/é',
  ),
  'raw/empty': Buffer.alloc(0),
  'raw/block': Buffer.alloc(4096),
  'raw/report.html': Buffer.from('<!doctype html><title>Report</title><a href="other.csv">other.csv</a>'),
};

/** A folder for a real server to serve, with awkward names under `pub/`. */
export function writeTree() {
  const root = scratchDir();
  // A server that is started as root reads as another user.
  chmodSync(root, 0o755);
  for (const [path, bytes] of Object.entries(FILES)) {
    mkdirSync(dirname(join(root, 'pub', path)), { recursive: true });
    writeFileSync(join(root, 'pub', path), bytes);
  }
  mkdirSync(join(root, 'pub/nothing'));
  symlinkSync('2020.01.01', join(root, 'pub/latest'));
  writeFileSync(join(root, 'outside.csv'), 'not in the tree');
  return root;
}

export async function expectWholeTree(source) {
  const to = scratchDir();
  const job = await haul({ source, to });
  const paths = filesIn(to).filter((path) => !path.startsWith('.rangehaul'));
  const stored = Object.fromEntries(paths.map((path) => [path, readFileSync(join(to, path))]));
  expect(stored).toEqual({ ...FILES, 'latest/d.csv': FILES['2020.01.01/d.csv'] });
  expect([job.state, job.warnings]).toEqual(['succeeded', undefined]);
}
