// `current`: one fixed address for the files of the current version. On a disk it is a link, and in S3 a copy.
import type { Step } from '../../engine/step.js';
import { hasCode } from '../../errors.js';
import { isS3, rootOf, versionFolder } from '../../job/destination.js';
import { deleteFile, statOf, withRetries } from '../retries.js';
import { assemble } from './assemble.js';
import { accessOf, missingVersion, openManifest } from './manifest.js';
import { CURRENT_PATH } from './names.js';
import { type Pointer, readPointer } from './pointer.js';

/** Brings it into line with the pointer, and again if another job has moved that meanwhile. May give a warning. */
export async function followPointer(step: Step, first: Pointer): Promise<string | undefined> {
  const isOnDisk = !isS3(step.job.request.to);
  let warning: string | undefined;
  for (let pointer: Pointer | undefined = first, turn = 0; pointer && (isOnDisk || pointer.copyCurrent); turn++) {
    const { version }: Pointer = pointer;
    if (isOnDisk) warning = await link(step, version);
    else await copy(step, version, turn);
    pointer = await readPointer(step);
    if (pointer?.version === version) break;
  }
  return warning;
}

async function link({ engine, job }: Step, version: string): Promise<string | undefined> {
  try {
    await engine.ports.store.link?.(rootOf(job.request) + CURRENT_PATH, versionFolder(version).slice(0, -1));
    return undefined;
  } catch (error) {
    if (!hasCode(error, 'exists', 'write_failed', 'write_denied')) throw error;
    return `${CURRENT_PATH} does not lead to the current version: ${(error as Error).message}`;
  }
}

async function copy(step: Step, version: string, turn: number): Promise<void> {
  const root = rootOf(step.job.request);
  const files = await withRetries(step, () => openManifest(accessOf(step), root, version));
  if (files.damage) throw missingVersion(root, version, 'its manifest is damaged');
  await assemble(step, {
    name: `current-${turn}-${version}`,
    files,
    from: root + versionFolder(version),
    to: `${root}${CURRENT_PATH}/`,
    onStray: async (location) => (await statOf(step, location))?.provenance && deleteFile(step, location),
  });
}
