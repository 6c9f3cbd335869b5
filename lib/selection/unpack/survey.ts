// The first reading of an archive, which stores nothing. It counts the members and takes a compressed tar through its
// final check, so that no member of a damaged tar is ever stored. A small archive needs no second reading.

import { listMembers } from '../../archive/list-archive.js';
import type { Checksum } from '../../checksum/checksum.js';
import { inlineHashing } from '../../checksum/hashing.js';
import { hasPackedName } from '../../destination/decompression.js';
import { checksumOfStream, SHA256 } from '../../destination/stored-digest.js';
import { hasCode, toFailure } from '../../errors.js';
import type { MemoryClaim } from '../../job/memory-budget.js';
import { sourceChanged } from '../../origin/placement.js';
import type { ListContext, ListedFile } from '../../sources/source.js';
import { MiB } from '../../units.js';
import type { Download } from './download.js';

/** So much of an archive's content is kept in memory. */
export const KEPT_BYTES = 2 * MiB;
const FILE_BYTES = 500;
const CHECKSUM_BYTES = 100;
const NOT_DECOMPRESSED =
  'Compressed members of an archive are stored as they are. --decompress applies only to other files.';

export interface Survey {
  count: number;
  /** The members with their content, if they fit. */
  kept: ListedFile[] | undefined;
  /** By number: those of a tar's members, which have none of their own. The second reading is held to them. */
  checksums: (Checksum | undefined)[];
  /** The archive may have more members than could be found. */
  mayLackFiles: boolean;
}

export async function surveyOf(download: Download, context: ListContext, memory: MemoryClaim): Promise<Survey> {
  const survey: Survey = { count: 0, kept: [], checksums: [], mayLackFiles: false };
  let keptBytes = 0;
  const warn: ListContext['warn'] = (message, meaning) => {
    survey.mayLackFiles ||= meaning?.mayLackFiles === true;
    context.warn(message, meaning);
  };
  for await (const { files } of listMembers(download.input, { ...context, warn })) {
    for (const listed of files) {
      if (context.request.decompress && hasPackedName(listed.path)) context.warn(NOT_DECOMPRESSED, { once: true });
      keptBytes += FILE_BYTES + (listed.body ? (listed.size ?? Infinity) : 0);
      if (keptBytes > KEPT_BYTES) survey.kept = undefined;
      const file = survey.kept ? await inMemory(listed) : listed;
      // A file with a checksum is reported as verified, which is true only if something vouches for the whole tar.
      if (file.body && !file.checksum && (file.isProvisional || download.isVerified)) {
        survey.checksums[survey.count] = (await checksumOfStream(inlineHashing, file.body, SHA256, file.size)).checksum;
        memory.adjust(CHECKSUM_BYTES);
      }
      survey.kept?.push(file);
      survey.count++;
      memory.noteProgress();
    }
  }
  return survey;
}

/** These members, from the one with this number on, as the survey has proven them. */
export function proven(files: readonly ListedFile[], { checksums }: Survey, first: number): ListedFile[] {
  return files.map((file, at) => ({
    ...file,
    checksum: checksums[first + at] ?? file.checksum,
    isProvisional: undefined,
  }));
}

export async function* secondReading(
  download: Download,
  survey: Survey,
  context: ListContext,
): AsyncGenerator<ListedFile[]> {
  let count = 0;
  // Each invocation stores some more, so this reading need not end in one.
  for await (const { files } of listMembers(download.input, { ...context, warn() {}, deadlineMs: Infinity })) {
    yield proven(files, survey, count);
    count += files.length;
  }
  if (count !== survey.count) throw sourceChanged(download.input.url, 'content');
}

/** Its body can then be read any number of times. */
async function inMemory(file: ListedFile): Promise<ListedFile> {
  if (!file.body) return file;
  const chunks: Uint8Array[] = [];
  try {
    for await (const chunk of file.body) chunks.push(chunk);
  } catch (error) {
    if (!hasCode(error, 'damaged_archive', 'unsupported')) throw error;
    return { ...file, body: undefined, failure: toFailure(error) };
  }
  // A chunk may be a slice that would keep a much larger buffer alive.
  const bytes = Buffer.concat(chunks);
  const body = {
    async *[Symbol.asyncIterator]() {
      yield bytes;
    },
  };
  return { ...file, body };
}
