// Holds every file of a destination against its record, with no request to any origin.

import { setMaxListeners } from 'node:events';
import { parseChecksum } from '../checksum/checksum.js';
import type { Hashing } from '../checksum/hashing.js';
import { concurrently } from '../concurrently.js';
import { hasCode, RangehaulError } from '../errors.js';
import { versionFolder } from '../job/destination.js';
import type { Store } from '../job/ports.js';
import { rulesFor, safePath } from './names.js';
import { damagedIn } from './record/damaged.js';
import { CONTENT_TYPE, copyIn, DAMAGED_PATH, type Entry, encodeLines, RECORD_PATH } from './record/format.js';
import { MirrorRecord } from './record/record.js';
import { checksumOfStored } from './stored-digest.js';
import { requirePointer, versionIn } from './versions/history.js';
import { missingVersion, openManifest } from './versions/manifest.js';
import { POINTER_PATH } from './versions/names.js';

const AT_ONCE = 32;

export interface Damage {
  path: string;
  /** For people, such as "is missing". */
  problem: string;
}

interface Findings {
  /** The one that was checked, if the destination has versions. */
  version?: string;
  files: number;
  bytes: number;
  /** Files that the record has no checksum for, so that only their size was checked. */
  sizeOnly: number;
  damaged: Damage[];
  /** Files that may not be read, so that nothing is known of them. */
  unreadable?: Damage[];
  /** Files in an archive class, of which only the size and the ETag were checked. */
  archived?: number;
  /** Files that are as they were stored, but that had nothing to be checked against then. */
  unverified?: number;
  /** Files that their source no longer lists. No sync can repair one that has a problem. */
  withdrawn?: (Pick<Damage, 'path'> & Partial<Damage>)[];
}

/** What was found of one file. It is intact if this is empty. */
interface Finding {
  problem?: string;
  /** Its bytes could not be read, which is no sign that they are wrong. */
  unread?: 'archived' | 'denied';
}

interface VerifyPorts {
  store: Store;
  hashing: Hashing;
  signal: AbortSignal;
}

/** Reads every file that the record or a version's manifest lists, and leaves word of the damaged ones for the next sync. */
export async function verifyFolder(
  ports: VerifyPorts & { warn(message: string): void },
  root: string,
  version?: string,
): Promise<Findings> {
  const { record, folder, isRepairable, ...named } = await subjectIn(ports, root, version);
  const noted = isRepairable ? await damagedIn(ports.store, root, ports.signal) : new Set<string>();
  const findings: Findings = { ...named, files: 0, bytes: 0, sizeOnly: 0, damaged: [] };
  // Each of the reads follows it, and Node would warn of a leak.
  setMaxListeners(0, ports.signal);
  await concurrently(record, AT_ONCE, async (entry) => {
    // Such as a link, which was passed over on purpose.
    if (entry.state === 'skipped' && entry.verified === undefined) return;
    ports.signal.throwIfAborted();
    const finding = await examine(ports, folder, entry);
    const wasDamaged = finding.unread && noted.has(entry.path);
    count(findings, entry, wasDamaged ? { problem: 'was damaged when it could last be read' } : finding);
  });
  for (const list of [findings.damaged, findings.unreadable, findings.withdrawn])
    list?.sort((a, b) => (a.path < b.path ? -1 : 1));
  if (!isRepairable) return findings;
  await noteDamage(ports, root, findings, noted).catch((error: Error) =>
    ports.warn(`The list of damaged files could not be saved, so the next sync will not repair them: ${error.message}`),
  );
  return findings;
}

/** What is to be checked. The next sync repairs a mirror, and builds on the newest version alone. */
async function subjectIn(
  ports: VerifyPorts & { warn(message: string): void },
  root: string,
  given: string | undefined,
): Promise<{ record: MirrorRecord; folder: string; isRepairable: boolean; version?: string }> {
  await ports.store.check(root).catch((error: unknown) => hasCode(error, 'write_denied') || Promise.reject(error));
  const chunks = given === undefined ? await ports.store.read(root + RECORD_PATH, ports.signal) : undefined;
  if (chunks) {
    const record = new MirrorRecord(root);
    await record.read(chunks, root + RECORD_PATH);
    if (record.damage) throw new RangehaulError('invalid_list', `${record.damage} Sync again to rewrite it.`);
    return { record, folder: root, isRepairable: true };
  }
  const pointer = await requirePointer(ports, root).catch((error: unknown) => {
    if (given !== undefined || !hasCode(error, 'invalid_request')) throw error;
    const message = `There is no ${RECORD_PATH} in ${root}. Give a folder that sync or extract has written.`;
    throw new RangehaulError('invalid_request', message);
  });
  if (pointer.leadsElsewhere)
    ports.warn(`The location in ${root}${POINTER_PATH} is not its version's folder. The next run corrects it.`);
  const version = given === undefined ? pointer.version : versionIn(pointer, given, root);
  const record = await openManifest(ports, root, version);
  if (record.damage) throw missingVersion(root, version, 'its manifest is damaged');
  return { record, folder: root + versionFolder(version), isRepairable: version === pointer.versions.at(-1), version };
}

function count(findings: Findings, entry: Entry, { problem, unread }: Finding): void {
  const { path, size = 0, checksum, verified, gone, lockedOut } = entry;
  if (unread && problem) {
    findings.files++;
    findings.unreadable ??= [];
    return void findings.unreadable.push({ path, problem });
  }
  if (gone && !lockedOut) {
    findings.withdrawn ??= [];
    findings.withdrawn.push({ path, problem });
    if (problem) return;
  }
  findings.files++;
  if (problem) return void findings.damaged.push({ path, problem });
  findings.bytes += size;
  if (unread) findings.archived = (findings.archived ?? 0) + 1;
  else if (!checksum) findings.sizeOnly++;
  if (verified === 'none') findings.unverified = (findings.unverified ?? 0) + 1;
}

async function examine(ports: VerifyPorts, folder: string, entry: Entry): Promise<Finding> {
  try {
    return { problem: await problemWith(ports, folder, entry) };
  } catch (fault) {
    const problem = `cannot be checked: ${(fault as Error).message}`;
    if (hasCode(fault, 'write_failed', 'invalid_request')) return { problem };
    if (hasCode(fault, 'write_denied')) return { problem, unread: 'denied' };
    if (!hasCode(fault, 'archived')) throw fault;
    const stored = await ports.store.stat(folder + entry.path);
    if (stored && stored.sizeBytes !== entry.size)
      return { problem: `has ${stored.sizeBytes} bytes, not ${entry.size}` };
    const isAsRecorded = stored?.stamp === (entry.stamp ?? stored?.stamp) && entry.expected === undefined;
    return { problem: isAsRecorded ? undefined : problem, unread: 'archived' };
  }
}

async function problemWith(ports: VerifyPorts, folder: string, entry: Entry): Promise<string | undefined> {
  const { path, size, sent, error } = entry;
  if (safePath(path, rulesFor(folder)) !== path) return 'is not a name that sync could have written here';
  if (error && !copyIn(entry)) return `was not fetched: ${error.message}`;
  if (entry.unproven) return 'came from an archive that was not verified to the end';
  // A checksum that the source lists outranks the one that was taken of the copy when it was stored.
  if (sent && entry.expected !== undefined && entry.expected !== sent.checksum)
    return `came from a download with ${sent.checksum}, not ${entry.expected}`;
  const checksum = (sent ? undefined : entry.expected) ?? entry.checksum;
  const expected = checksum === undefined ? undefined : parseChecksum(checksum);
  const found: { sizeBytes: number; checksum?: string } | undefined = await (expected
    ? checksumOfStored(ports, folder + path, expected, size)
    : ports.store.stat(folder + path));
  if (!found) return 'is missing';
  if (found.sizeBytes !== (size ?? found.sizeBytes)) return `has ${found.sizeBytes} bytes, not ${size}`;
  return found.checksum === expected ? undefined : `has ${found.checksum}, not ${expected}`;
}

/** A withdrawn file is noted too, in case its source lists it again. */
async function noteDamage(
  { store, hashing, signal }: VerifyPorts,
  folder: string,
  findings: Findings,
  noted: ReadonlySet<string>,
): Promise<void> {
  const location = folder + DAMAGED_PATH;
  const damaged = [...findings.damaged, ...(findings.withdrawn ?? []).filter(({ problem }) => problem)];
  if (damaged.length === noted.size && damaged.every(({ path }) => noted.has(path))) return;
  const lines: Uint8Array[] = [];
  for await (const chunk of encodeLines({}, [damaged])) lines.push(chunk);
  const bytes = Buffer.concat(lines);
  await store.put(
    location,
    bytes,
    { contentType: CONTENT_TYPE, crc32: hashing.crc32(bytes), exclusive: false },
    signal,
  );
}
