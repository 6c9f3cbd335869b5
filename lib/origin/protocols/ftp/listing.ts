import { type FileInfo, FileType, parseList } from 'basic-ftp';
import { RangehaulError } from '../../../errors.js';
import { printable } from '../../../text.js';
import type { Folder, Stat } from '../connection.js';

const NO_ENTRY = /^total\s+\S+$|^\s*$|^[\w.=;-]*\btype=[cp]dir;|\s\.\.?$/i;
/** The mark of an access list or of extended attributes. */
const AFTER_PERMISSIONS = /(?<=^[\w-]{10})[.@]/;
const ARROW = ' -> ';

/** A line that is not understood may be a file, so it fails the listing. The text has one byte a character. */
export function entriesIn(text: string, folderName: string): Folder['entries'] {
  return text.split(/\r?\n/).flatMap((line) => {
    const entry = parseLine(line);
    if (entry) return /^\.\.?$/.test(entry.name.toString()) ? [] : [entry];
    if (NO_ENTRY.test(line)) return [];
    const shown = printable(Buffer.from(line.slice(0, 200), 'latin1').toString());
    const message = `The listing of ${folderName} has a line that is not understood: "${shown}". Give a list of its files.`;
    throw new RangehaulError('bad_response', message);
  });
}

function parseLine(line: string): Folder['entries'][number] | undefined {
  // The library drops a link whose target it cannot find among the other lines.
  const [, linkName] = /^(?:\S*;)?type=OS\.unix=s(?:ym)?link.*?; (.+)$/i.exec(line) ?? [];
  if (linkName) return { kind: 'link', name: Buffer.from(linkName, 'latin1') };
  try {
    const [info] = parseList(line.replace(AFTER_PERMISSIONS, ''));
    if (!info) return undefined;
    const kind = /^[bcps][r-][w-]/.test(line) ? 'other' : KINDS[info.type];
    // The library says 0 where the line says nothing.
    const hasSize = info.size > 0 || /\bsize=0;|^-/i.test(line);
    return { kind, sizeBytes: hasSize ? info.size : undefined, name: Buffer.from(nameOf(info), 'latin1') };
  } catch {
    return undefined;
  }
}

/** The library ends a link's name at the first arrow, but a name may have one too. A link's size is its target's length. */
function nameOf({ name, link, size }: FileInfo): string {
  const both = `${name}${ARROW}${link}`;
  const at = both.length - size - ARROW.length;
  return link && at > 0 && both.startsWith(ARROW, at) ? both.slice(0, at) : name;
}

const KINDS: Record<FileType, Stat['kind']> = {
  [FileType.File]: 'file',
  [FileType.Directory]: 'folder',
  [FileType.SymbolicLink]: 'link',
  [FileType.Unknown]: 'link',
};
