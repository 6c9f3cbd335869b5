import { algorithmOf, type Checksum, parseChecksum } from '../checksum/checksum.js';
import type { Hashing } from '../checksum/hashing.js';
import { hasCode, RangehaulError } from '../errors.js';
import type { Store } from '../job/ports.js';
import { DAMAGED_PATH, decodeLines, encodeLines, REPORT_PATH, type ReportEntry } from '../job/report-format.js';
import { rulesFor, safePath } from './names.js';

const AT_ONCE = 8;

export interface Damage {
  path: string;
  /** For people, such as "is missing". */
  problem: string;
}

export interface Verdict {
  files: number;
  bytes: number;
  /** Files that the report has no checksum for, so that only their size was checked. */
  sizeOnly: number;
  damaged: Damage[];
}

interface VerifyPorts {
  store: Store;
  hashing: Hashing;
  signal: AbortSignal;
}

export async function checksumOfStored(
  { store, hashing, signal }: VerifyPorts,
  location: string,
  like: Checksum,
  sizeBytes: number,
): Promise<Checksum> {
  const digest = await hashing.start({ algorithm: algorithmOf(like), sizeBytes });
  try {
    for await (const chunk of (await store.read(location, signal)) ?? []) await digest.update(chunk);
    return await digest.finish();
  } catch (error) {
    digest.discard();
    throw error;
  }
}

/** Reads every file that the folder's report lists, and leaves word of the damaged ones for the next sync. */
export async function verifyFolder(
  ports: VerifyPorts & { warn(message: string): void },
  folder: string,
): Promise<Verdict> {
  const { store, signal } = ports;
  await store.check(folder).catch((error: unknown) => hasCode(error, 'write_denied') || Promise.reject(error));
  const chunks = await store.read(folder + REPORT_PATH, signal);
  if (!chunks)
    throw new RangehaulError(
      'invalid_request',
      `There is no ${REPORT_PATH} in ${folder}. Give a folder that sync has written.`,
    );
  const entries = decodeLines<ReportEntry>(chunks, folder + REPORT_PATH);
  const verdict: Verdict = { files: 0, bytes: 0, sizeOnly: 0, damaged: [] };
  const work = async (): Promise<void> => {
    for await (const entry of entries) {
      // Such as a link, which was passed over on purpose.
      if (entry.state === 'skipped' && entry.verified === undefined) continue;
      const problem = await problemWith(ports, folder, entry);
      verdict.files++;
      if (problem) verdict.damaged.push({ path: entry.path, problem });
      else verdict.bytes += entry.size ?? 0;
      if (!problem && !entry.checksum) verdict.sizeOnly++;
    }
  };
  await Promise.all(Array.from({ length: AT_ONCE }, work));
  verdict.damaged.sort((a, b) => (a.path < b.path ? -1 : 1));
  await noteDamage(ports, folder, verdict.damaged).catch((error: Error) =>
    ports.warn(`The next sync cannot be told what to repair: ${error.message}`),
  );
  return verdict;
}

async function problemWith(
  ports: VerifyPorts,
  folder: string,
  { path, size, checksum, error }: ReportEntry,
): Promise<string | undefined> {
  if (safePath(path, rulesFor(folder)) !== path) return 'is not a name that sync could have written here';
  if (error) return `was not fetched: ${error.message}`;
  try {
    const stored = await ports.store.stat(folder + path);
    if (!stored) return 'is missing';
    if (stored.sizeBytes !== (size ?? stored.sizeBytes)) return `has ${stored.sizeBytes} bytes, not ${size}`;
    if (checksum === undefined) return undefined;
    const expected = parseChecksum(checksum);
    const actual = await checksumOfStored(ports, folder + path, expected, stored.sizeBytes);
    return actual === expected ? undefined : `has ${actual}, not ${expected}`;
  } catch (fault) {
    if (!hasCode(fault, 'write_failed', 'write_denied', 'invalid_request')) throw fault;
    return `cannot be checked: ${(fault as Error).message}`;
  }
}

async function noteDamage(
  { store, hashing, signal }: VerifyPorts,
  folder: string,
  damaged: readonly Damage[],
): Promise<void> {
  const location = folder + DAMAGED_PATH;
  if (damaged.length === 0 && !(await store.stat(location))) return;
  const lines: Uint8Array[] = [];
  for await (const chunk of encodeLines({}, damaged)) lines.push(chunk);
  const bytes = Buffer.concat(lines);
  await store.put(
    location,
    bytes,
    { contentType: 'application/x-ndjson', crc32: hashing.crc32(bytes), exclusive: false },
    signal,
  );
}
