// The lines of MLSD and LIST. The text has one byte a character, so only a space is white space.
import { RangehaulError } from '../../../errors.js';
import { printable } from '../../../text.js';
import type { Folder, Stat } from '../connection.js';

type Entry = Stat & { name: string };

/** "total 8", in any language. */
const TOTAL = /^[^ \d=.]+ +\d[\d.,]*\w?$/;
/** A value may have a space in it, the last semicolon may be missing, and the name may be a whole path. */
const FACTS = /^((?:[\w.-]+=[^;]*;)+?|(?:[\w.-]+=[^; ]*;)*[\w.-]+=[^; ]*) (?:\/(?:.*\/)?)?(.+)$/;
const DOS = /^\d[\d./-]{7,9} +\d\d?:\d\d(?: ?[AP]M)? +(?:<(\w+)>|(\d[\d,]*)) +(.+)$/i;

const MONTH = String.raw`\d*[^ \d][^ ]*`;
const DAY = String.raw`\d\d?[^ \d]*`;
const TIME = String.raw`\d\d?:\d\d(?::\d\d(?:\.\d+ [+-]\d{4})?)?`;
/** The year fills a column of five characters, to the right or to the left. */
const YEAR = String.raw`\d{4}(?: (?= )|[^ \d]*)| +\d{4}[^ \d]*`;
const DATE = String.raw`(?:${MONTH} +${DAY}|${DAY} +${MONTH}|\d+[-/.]\d+[-/.]\d+) (?: *${TIME}|${YEAR})`;
/** The type, the permissions (NetWare's are in brackets), any link count and owners, the size, the date and the name. */
const UNIX = new RegExp(
  String.raw`^[ \d]*([a-z-])(?:[a-z-]{8,9}| \[.{8}\])(?:[.@+]? *\d+)?.{0,200}? (\d+) +${DATE} (.+)$`,
  'i',
);
const ARROW = ' -> ';

/** A line that is not understood may be a file, so it fails the listing. */
export function entriesIn(text: string, folderName: string): Folder['entries'] {
  return text.split(/\r?\n/).flatMap((line, index) => {
    const entry = factsEntry(line) ?? unixEntry(line) ?? dosEntry(line);
    if (entry) return [{ ...entry, name: Buffer.from(entry.name, 'latin1') }];
    if (line.trim() === '' || (index === 0 && TOTAL.test(line))) return [];
    // MLSD may give a name with no facts.
    if (/^ [^ ]+$/.test(line)) return [{ kind: 'link', name: Buffer.from(line.slice(1), 'latin1') }];
    const shown = printable(Buffer.from(line.slice(0, 200), 'latin1').toString());
    const message = `The listing of ${folderName} has a line that is not understood: "${shown}". Give a list of its files.`;
    throw new RangehaulError('bad_response', message);
  });
}

/** `YYYYMMDDHHMMSS` in UTC, as MDTM and MLSD give it. */
export function timeIn(text = ''): number | undefined {
  const [, year, month, day, hour, minute, second] = /^(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)(?!\d)/.exec(text) ?? [];
  if (!year) return undefined;
  return Date.parse(`${year}-${month}-${day}T${hour}:${minute}:${second}Z`) || undefined;
}

export function factsEntry(line: string): Entry | undefined {
  const [, facts, name] = FACTS.exec(line) ?? [];
  if (!facts || !name) return undefined;
  const fact = (key: string): string | undefined => new RegExp(`(?:^|;)${key}=([^;]*)`, 'i').exec(facts)?.[1];
  const [type = '', size = ''] = [fact('type')?.toLowerCase(), fact('size')];
  if (type === 'cdir' || type === 'pdir') return { kind: 'folder', name: '.' };
  // An entry of any other type is treated as a link, so `stat` finds out what it is.
  const kind = type === 'file' ? 'file' : type === 'dir' ? 'folder' : 'link';
  return { kind, name, sizeBytes: /^\d+$/.test(size) ? Number(size) : undefined, modifiedMs: timeIn(fact('modify')) };
}

function unixEntry(line: string): Entry | undefined {
  const [, type = '', size, name] = UNIX.exec(line) ?? [];
  if (!name) return undefined;
  const sizeBytes = Number(size);
  if (type !== 'l') return { kind: type === 'd' ? 'folder' : /[bcps]/.test(type) ? 'other' : 'file', name, sizeBytes };
  // A link's name may have an arrow too. Its size is the length of its target.
  const bySize = name.length - sizeBytes - ARROW.length;
  const end = bySize > 0 && name.startsWith(ARROW, bySize) ? bySize : name.indexOf(ARROW);
  return { kind: 'link', name: end > 0 ? name.slice(0, end) : name, sizeBytes };
}

function dosEntry(line: string): Entry | undefined {
  const [, type, size, name] = DOS.exec(line) ?? [];
  if (!name) return undefined;
  if (size) return { kind: 'file', name, sizeBytes: Number(size.replaceAll(',', '')) };
  return type?.toUpperCase() === 'DIR'
    ? { kind: 'folder', name }
    : { kind: 'link', name: name.replace(/ \[.*\]$/, '') };
}
