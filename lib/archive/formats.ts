import { type Compression, compressionOf } from './codecs/magic.js';
import { unsupported } from './faults.js';
import { isTarHeader, isZero, TAR_BLOCK_BYTES } from './tar/header.js';

export const SNIFF_BYTES = TAR_BLOCK_BYTES;

/** `unknown` may yet be a ZIP, which is told by its end. */
export type Format = 'zip' | 'tar' | Compression | 'unknown';

/** By their first bytes, in hex. */
const OTHER_FORMATS: Record<string, string> = {
  '377abcaf271c': '7z',
  '526172211a07': 'RAR',
  '04224d18': 'LZ4',
  '4c5a4950': 'lzip',
  '1f9d': 'compress (.Z)',
};
const TAR_NAME = /\.(tar|t([gx]z|bz2?|zst)$)/i;

export async function formatOf(head: Buffer, name: string): Promise<Format> {
  // First, because a tar starts with a member's name, which may spell any magic.
  if (await isTar(head, name)) return 'tar';
  const hex = head.toString('hex', 0, 8);
  const other = Object.entries(OTHER_FORMATS).find(([magic]) => hex.startsWith(magic))?.[1];
  if (other) throw unsupported(name, `is in the ${other} format`);
  return hex.startsWith('504b') ? 'zip' : (compressionOf(head) ?? 'unknown');
}

/** An empty tar is all zeros, but so is the start of many a disk image. Only there does the name count. */
export async function isTar(head: Buffer, name: string): Promise<boolean> {
  return head.length === SNIFF_BYTES && isZero(head) ? TAR_NAME.test(name) : isTarHeader(head);
}
