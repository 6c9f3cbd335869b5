// The file beside a sparse copy that says what it is a copy of, and which of its bytes are there.
import { open, readFile, rename } from 'node:fs/promises';
import { dirname } from 'node:path';
import { systemCode } from '../../errors.js';
import { assertReadable, FORMAT } from '../../job/format.js';
import type { SizedVersion } from '../bytes/byte-source.js';

export interface SparseMap {
  /** A hash of the address, which gives away no signature or login. */
  source: string;
  version: SizedVersion;
  /** Half-open. */
  ranges: [start: number, end: number][];
}

export function mapPathOf(path: string): string {
  return `${path}.rangehaul-map`;
}

export async function loadMap(path: string): Promise<SparseMap | 'absent' | 'damaged'> {
  let stored: Partial<SparseMap & { format: unknown }> | null;
  try {
    stored = JSON.parse(await readFile(mapPathOf(path), 'utf8'));
  } catch (error) {
    if (error instanceof SyntaxError) return 'damaged';
    if (systemCode(error) === 'ENOENT') return 'absent';
    throw error;
  }
  if (typeof stored?.format !== 'number') return 'damaged';
  assertReadable(stored.format, mapPathOf(path));
  const { source, version, ranges } = stored;
  if (typeof source !== 'string' || typeof version?.sizeBytes !== 'number' || !Array.isArray(ranges)) return 'damaged';
  const isOffset = (value: number): boolean => Number.isInteger(value) && value >= 0 && value <= version.sizeBytes;
  const isSound = ranges.every((range) => Array.isArray(range) && range.length === 2 && range.every(isOffset));
  return isSound ? { source, version, ranges } : 'damaged';
}

/** After a crash, the map is the old one or the new one. Once this resolves, it is the new one. */
export async function saveMap(path: string, map: SparseMap): Promise<void> {
  const draftPath = `${mapPathOf(path)}.new`;
  const draft = await open(draftPath, 'w');
  try {
    await draft.writeFile(`${JSON.stringify({ format: FORMAT, ...map })}\n`);
    await draft.sync();
  } finally {
    await draft.close();
  }
  await rename(draftPath, mapPathOf(path));
  // Windows cannot sync a folder.
  if (process.platform === 'win32') return;
  const folder = await open(dirname(path));
  await folder.sync().finally(() => folder.close());
}
