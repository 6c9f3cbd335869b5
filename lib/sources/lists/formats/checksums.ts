import { algorithmOf, strongest } from '../../../checksum/checksum.js';
import { lineError, quoted } from '../../messages.js';
import type { Entry, List, ListFormat } from '../list.js';
import { warnUnchecked } from '../values.js';
import { SIGNATURE, SIGNED_MESSAGE, type Sum, splitSum, sumsOf } from './checksum-lines.js';

/** A file may have a line for each algorithm. Lines are merged within runs of this many files. */
const MERGED_FILES = 5000;

export const checksums: ListFormat = {
  names: ['checksums'],

  recognises(lines, list) {
    const [first = ''] = lines;
    if (first === SIGNATURE || lines.includes(SIGNED_MESSAGE)) return true;
    if (!splitSum(first)) return false;
    // Files that are named by a hash make a pooch registry look the same.
    const telling = lines.find((line) => !/^[\da-f]{32,128} [\da-f]{64}$/i.test(line));
    if (telling !== undefined) return telling === first || splitSum(telling) !== undefined;
    throw lineError(list, 1, 'Either column could be the name. Say which with --format checksums or --format pooch.');
  },

  async *read(list) {
    const held = new Map<string, Sum>();
    for await (const sums of sumsOf(list)) {
      if (held.size >= MERGED_FILES && !held.has(sums[0]?.name ?? '')) yield release(held, list);
      for (const sum of sums) {
        if (sum.name === '') sum.name = describedFile(list, sum.line);
        held.set(sum.name, merged(held.get(sum.name), sum, list));
      }
    }
    yield release(held, list);
  },
};

/** A lone digest in `a.iso.sha256` is that of `a.iso`. */
function describedFile(list: List, line: number): string {
  const [, name] = /^(.+)\.(?:md5|sha\d*)(?:sum)?(?:\.txt)?$/i.exec(list.fileName) ?? [];
  if (name) return name;
  throw lineError(list, line, 'This checksum has no file name after it. Use it with get --checksum.');
}

function merged(earlier: Sum | undefined, sum: Sum, list: List): Sum {
  if (!earlier) return sum;
  const [one, other] = [earlier.checksum, sum.checksum];
  if (one && other && one !== other && algorithmOf(one) === algorithmOf(other)) {
    throw lineError(
      list,
      sum.line,
      `${quoted(sum.name)} has a different checksum on line ${earlier.line}. Remove one.`,
    );
  }
  const best = strongest([one, other]) === one ? earlier : sum;
  return { ...best, size: earlier.size ?? sum.size };
}

function release(held: Map<string, Sum>, list: List): Entry[] {
  const entries = Array.from(held.values(), ({ line, name, algorithm, checksum, size, isEscaped }) => {
    if (!checksum) warnUnchecked(list, algorithm);
    return { line, path: name, size, checksum, isVerbatim: isEscaped, isSummed: true };
  });
  held.clear();
  return entries;
}
