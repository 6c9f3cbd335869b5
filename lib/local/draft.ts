// A file under its temporary name, beside the one that it is to become.
import type { BigIntStats } from 'node:fs';
import { type FileHandle, link, lstat, mkdir, open, rename, rm } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { RangehaulError, systemCode } from '../errors.js';
import { shortHash } from '../job/rows.js';
import { ifMissing } from './disk-errors.js';
import type { FolderNotes, Note } from './folder-notes.js';

/** It does not hold the final name, which may be as long as a name can be. */
export function draftPrefix(path: string): string {
  return `.rangehaul-${shortHash(basename(path)).slice(0, 10)}-`;
}

export function draftPath(path: string, id: string): string {
  return join(dirname(path), `${draftPrefix(path)}${id}.part`);
}

/** Makes the folder only if it is missing, which saves most files a call. */
export async function createDraft(draft: string): Promise<FileHandle> {
  const handle = await open(draft, 'w').catch(ifMissing);
  if (handle) return handle;
  await mkdir(dirname(draft), { recursive: true });
  return open(draft, 'w');
}

export async function writeAll(handle: FileHandle, bytes: Uint8Array, offset: number): Promise<void> {
  for (let done = 0; done < bytes.length; ) {
    done += (await handle.write(bytes, done, bytes.length - done, offset + done)).bytesWritten;
  }
}

/** Gives a draft that is safely on disk its final name, in one step. */
export async function promote(
  { draft, path, stats }: { draft: string; path: string; stats: BigIntStats },
  { notes, note, exclusive }: { notes: FolderNotes; note: Note; exclusive: boolean },
): Promise<void> {
  await notes.write(path, stats, note);
  await (exclusive ? renameUnlessTaken(draft, path) : rename(draft, path));
  await notes.keepOnly(path, stats);
}

async function renameUnlessTaken(draft: string, path: string): Promise<void> {
  try {
    await link(draft, path);
  } catch (error) {
    // Some file systems have no links. There, a look first is the best that can be done.
    if (systemCode(error) !== 'EEXIST' && !(await lstat(path).catch(ifMissing))) return rename(draft, path);
    throw new RangehaulError('exists', `${path} exists already. Choose another name, or another --if-exists.`);
  }
  await rm(draft);
}
