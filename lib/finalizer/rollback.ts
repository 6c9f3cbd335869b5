// A rollback is a job with no files, so that it runs wherever jobs do, goes on across invocations, and has an event.
import { concurrently } from '../concurrently.js';
import { withRetries } from '../destination/retries.js';
import { followPointer } from '../destination/versions/current.js';
import { requirePointer, versionIn } from '../destination/versions/history.js';
import type { StoreAccess } from '../destination/versions/manifest.js';
import {
  accessOf,
  isAsInManifest,
  missingVersion,
  openManifest,
  sealedVersions,
} from '../destination/versions/manifest.js';
import { POINTER_PATH } from '../destination/versions/names.js';
import { type Pointer, writePointer } from '../destination/versions/pointer.js';
import { checkpointed } from '../engine/checkpoints.js';
import type { Step } from '../engine/step.js';
import { hasCode, RangehaulError } from '../errors.js';
import { rootOf, versionFolder } from '../job/destination.js';
import type { Closing } from '../job/records.js';
import { printable } from '../text.js';

const AT_ONCE = 32;

/** Safe to repeat: where the pointer is to go is settled once. */
export async function rollBack(step: Step, closing: Closing): Promise<void> {
  const { job, engine } = step;
  const root = rootOf(job.request);
  const access = accessOf(step);
  const read = (): ReturnType<typeof pointerToMove> =>
    withRetries(step, () => pointerToMove(access, root, job.request.rollback));
  let seen = await read();
  const move = job.ending?.rollback ?? { from: seen.version, to: targetIn(seen, job.request.rollback, root) };
  await engine.ledger.noteEnding(job, { rollback: move });
  await assertWhole(step, access, move.to);
  for (; seen.version !== move.to || seen.leadsElsewhere; seen = await read()) {
    if (seen.version !== move.from || !seen.versions.includes(move.to))
      throw new RangehaulError(
        'version_conflict',
        `Another job has meanwhile changed the versions of ${root}. Run this again.`,
      );
    await writePointer(step, { ...seen, version: move.to }, seen.stamp);
  }
  closing.version = move.to;
  const warning = await followPointer(step, seen);
  closing.warnings = warning === undefined ? undefined : [warning];
}

/** A pointer that is damaged or missing names no version, and is made anew from the manifests if the user names one. */
async function pointerToMove(
  access: StoreAccess,
  root: string,
  wanted: unknown,
): Promise<Pointer & { stamp: string | null; leadsElsewhere?: boolean }> {
  const stamp = (await access.store.stat(root + POINTER_PATH))?.stamp ?? null;
  try {
    return await requirePointer(access, root);
  } catch (error) {
    if (!hasCode(error, 'damaged_pointer') || typeof wanted !== 'string') throw error;
    return { version: '', versions: await sealedVersions(access, root), stamp };
  }
}

function targetIn(pointer: Pointer, wanted: unknown, root: string): string {
  if (typeof wanted === 'string') return versionIn(pointer, wanted, root);
  const earlier = pointer.versions.filter((name) => name < pointer.version);
  const previous = earlier.findLast((name) => !pointer.rejected?.includes(name));
  if (previous !== undefined) return previous;
  const problem =
    earlier.length === 0
      ? `has no version before ${pointer.version}, so there is none to go back to.`
      : `keeps only versions before ${pointer.version} that were rolled back. To go to one anyway, name it, as in ${earlier.at(-1)}.`;
  throw new RangehaulError('missing_version', `${root} ${problem}`);
}

async function assertWhole(step: Step, access: StoreAccess, version: string): Promise<void> {
  const root = rootOf(step.job.request);
  const folder = root + versionFolder(version);
  const manifest = await withRetries(step, () => openManifest(access, root, version));
  if (manifest.damage) throw missingVersion(root, version, 'its manifest is damaged');
  const ports = { ...step.engine.ports, signal: step.signal };
  const pages = checkpointed<{ last: string; sound: number[] }>(step, 'rollback', async function* (done) {
    for await (const page of access.store.list(folder, step.signal, done?.last)) {
      const sound: number[] = [];
      await concurrently(page, AT_ONCE, async (file) => {
        const number = manifest.numberOf(file.path);
        if (number !== undefined && (await isAsInManifest(ports, folder + file.path, file, manifest.at(number))))
          sound.push(number);
      });
      yield { last: page.at(-1)?.path as string, sound };
    }
  });
  const isSound = new Uint8Array(manifest.count);
  for await (const { sound } of pages) for (const number of sound) isSound[number] = 1;
  const lacking = isSound.indexOf(0);
  if (lacking >= 0)
    throw missingVersion(root, version, `${printable(manifest.at(lacking).path)} is missing or changed`);
}
