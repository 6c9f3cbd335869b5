// The line that `ls`, --dry-run and --verbose print for each file.
import type { FileChange } from '../job/job.js';
import { printable } from '../text.js';
import { formatSize } from '../units.js';

/** A file's size and path, and what shows how a template has named it: `dt=2026/a.csv  ← a_2026.csv  year=2026`. */
export function describeListed({ size, path = '', sourcePath, holes }: Partial<Omit<FileChange, 'change'>>): string {
  let text = `${(size === undefined ? '?' : formatSize(size)).padStart(9)}  ${path}`;
  if (sourcePath !== undefined) text += `  ← ${sourcePath}`;
  for (const name in holes) text += `  ${name}=${holes[name]}`;
  return printable(text);
}

export function changeLine(file: FileChange): string {
  return `${file.change.padEnd(7)}  ${describeListed(file)}  (${printable(file.reason)})\n`;
}
