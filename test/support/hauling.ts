import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { haul } from '../../lib/index.js';
import { fingerprint } from './bytes.js';
import { startOrigin } from './origin.js';
import { scratchDir } from './scratch.js';

/** An origin that lasts for one test. */
export async function testOrigin(serve, options) {
  const origin = await startOrigin(serve, options);
  onTestFinished(origin.close);
  return origin;
}

/** Runs a request through the library, by default into a new folder, and gives the job, its first file and what was stored. */
export async function hauled(request, options = {}) {
  const dir = scratchDir();
  const files = [];
  const job = await haul({ to: `${dir}/`, ...request }, { ...options, onFile: (file) => files.push(file) });
  const path = join(job.to.endsWith('/') ? job.to : '', job.to.endsWith('/') ? (files[0]?.path ?? '?') : job.to);
  return {
    job,
    files,
    file: files[0],
    dir,
    stored: statSync(path, { throwIfNoEntry: false })?.isFile() ? fingerprint(readFileSync(path)) : undefined,
  };
}
