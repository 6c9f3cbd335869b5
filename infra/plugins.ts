import { cpSync, existsSync, mkdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import type { LayerVersion } from 'aws-cdk-lib/aws-lambda';
import type { Construct } from 'constructs';
import { invalidField } from '../lib/errors.js';
import { createLayer } from './layer.js';

const ENTRY = 'index.mjs';

export interface Plugins {
  layers: LayerVersion[];
  /** What the coordinator imports. */
  specifiers: string[];
}

/** Packs the modules, as they are, into one layer. */
export function packPlugins(scope: Construct, paths: readonly string[] = []): Plugins {
  if (paths.length === 0) return { layers: [], specifiers: [] };
  const layer = createLayer(scope, 'Plugins', (folder) => {
    for (const [index, path] of paths.entries())
      copyPlugin(path, join(folder, 'plugins', String(index)), `plugins.${index}`);
  });
  return { layers: [layer], specifiers: paths.map((_, index) => `/opt/plugins/${index}/${ENTRY}`) };
}

function copyPlugin(path: string, folder: string, field: string): void {
  const stats = statSync(path, { throwIfNoEntry: false });
  if (!stats) throw invalidField(field, `${path} does not exist. A relative path starts at ${process.cwd()}.`);
  if (stats.isDirectory() ? !existsSync(join(path, ENTRY)) : !/\.m?js$/.test(path)) {
    throw invalidField(field, `Give an ES module (.mjs or .js), or a folder with an ${ENTRY}. Nothing is compiled.`);
  }
  mkdirSync(folder, { recursive: true });
  cpSync(path, stats.isDirectory() ? folder : join(folder, ENTRY), { recursive: true, dereference: true });
}
