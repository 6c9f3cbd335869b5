// The pointer. One conditional write of it publishes a version, rolls back, or gives old versions up for deleting.

import { buffer } from 'node:stream/consumers';
import * as z from 'zod/mini';
import type { Step } from '../../engine/step.js';
import { hasCode, RangehaulError } from '../../errors.js';
import { rootOf, versionFolder } from '../../job/destination.js';
import { assertReadable, FORMAT } from '../../job/format.js';
import { decodeText } from '../../text.js';
import { MiB } from '../../units.js';
import { parseObject } from '../record/format.js';
import { writeOwnBytes } from '../record/own-file.js';
import { withRetries } from '../retries.js';
import { accessOf, type StoreAccess } from './manifest.js';
import { manifestPath, POINTER_PATH, VERSION_NAME } from './names.js';

/** Room for a version every ten minutes, for ten years. */
const MAX_POINTER_BYTES = 16 * MiB;

const name = z.string().check(z.regex(VERSION_NAME));
const pointerSchema = z.object({
  /** The one that readers are to see. */
  version: name,
  /** All that have been published and are still kept, oldest first. */
  versions: z.array(name),
  /** Those that `keep` has given up, and that may not be deleted yet. */
  retired: z.optional(z.array(name)),
  /** Those that stood rolled back when a later one was published. A rollback that names no version passes over them. */
  rejected: z.optional(z.array(name)),
  copyCurrent: z.optional(z.boolean()),
});

export type Pointer = z.infer<typeof pointerSchema>;
export type StoredPointer = Pointer & {
  stamp: string;
  /** Its `location` is not its version's folder, as after the destination was moved or copied. */
  leadsElsewhere: boolean;
};

/** Gives nothing if there is none, and rejects with `damaged_pointer` if it cannot be believed. */
export async function pointerIn({ store, signal }: StoreAccess, root: string): Promise<StoredPointer | undefined> {
  const location = root + POINTER_PATH;
  // The stamp comes first, so that what is read is never older than it.
  const stored = await store.stat(location);
  if (stored && stored.sizeBytes > MAX_POINTER_BYTES) throw damagedPointer(root, 'is damaged');
  const chunks = stored && (await store.read(location, signal));
  if (!stored || !chunks) return undefined;
  const value = parseObject(decodeText(await buffer(chunks)));
  if (typeof value?.format === 'number') assertReadable(value.format, location);
  const { data } = pointerSchema.safeParse(value);
  if (!data?.versions.includes(data.version) || data.retired?.some((each) => data.versions.includes(each)))
    throw damagedPointer(root, 'is damaged');
  const leadsElsewhere = value?.location !== root + versionFolder(data.version);
  return { ...data, versions: data.versions.toSorted(), stamp: stored.stamp, leadsElsewhere };
}

export function damagedPointer(root: string, problem: string): RangehaulError {
  const remedy = `To write it anew, name the version that readers are to see: rangehaul rollback ${root} VERSION`;
  return new RangehaulError('damaged_pointer', `${root}${POINTER_PATH} ${problem}. Nothing was changed. ${remedy}`);
}

export function readPointer(step: Step): Promise<StoredPointer | undefined> {
  const access = accessOf(step);
  return withRetries(step, () => pointerIn(access, rootOf(step.job.request)));
}

/** Says whether it was written. If not, another job has written first, or an earlier try of this call has. */
export async function writePointer(step: Step, pointer: Pointer, replaces: string | null): Promise<boolean> {
  const root = rootOf(step.job.request);
  const { version, versions, retired, copyCurrent } = pointer;
  const rejected = pointer.rejected?.filter((each) => versions.includes(each) && each !== version);
  const forReaders = { version, location: root + versionFolder(version), release: root + manifestPath(version) };
  const whole = {
    ...forReaders,
    format: FORMAT,
    copyCurrent,
    versions,
    retired: retired?.length ? retired : undefined,
    rejected: rejected?.length ? rejected : undefined,
  };
  const chunks = async function* (): AsyncGenerator<Uint8Array> {
    yield Buffer.from(`${JSON.stringify(whole)}\n`);
  };
  try {
    await writeOwnBytes(step, POINTER_PATH, chunks, { contentType: 'application/json', replaces });
    return true;
  } catch (error) {
    if (hasCode(error, 'exists', 'upload_gone')) return false;
    throw error;
  }
}

/** The pointer with only the newest versions, and the current one. */
export function keeping(pointer: Pointer, keep: number | undefined): Pointer {
  const { version, versions, retired = [] } = pointer;
  const surplus = new Set(versions.slice(0, keep === undefined ? 0 : -keep).filter((each) => each !== version));
  return { ...pointer, versions: versions.filter((each) => !surplus.has(each)), retired: [...retired, ...surplus] };
}
