// Deleting the versions that `keep` has retired, and the drafts that can no longer be published. The manifest goes
// last, so that a job that is cut short leaves the rest to the next.
import { concurrently } from '../../concurrently.js';
import type { Step } from '../../engine/step.js';
import { hasCode } from '../../errors.js';
import { rootOf, versionFolder } from '../../job/destination.js';
import type { StoredName } from '../../job/ports.js';
import { MirrorRecord } from '../record/record.js';
import { deleteFile, withRetries } from '../retries.js';
import { accessOf, headingOf, isAsInManifest, manifestNames } from './manifest.js';
import { manifestPath } from './names.js';
import type { Pointer } from './pointer.js';

const AT_ONCE = 32;

/** Gives a warning for each version of which something stays. */
export async function removeOldVersions(step: Step, { versions, retired = [] }: Pointer): Promise<string[]> {
  const names = await withRetries(step, () => manifestNames(accessOf(step), rootOf(step.job.request)));
  const kept = new Set(versions);
  const warnings: (string | undefined)[] = [];
  for (const name of names.filter((each) => !kept.has(each) && each < (versions.at(-1) as string))) {
    warnings.push(await (retired.includes(name) ? removeVersion(step, name) : removeIfAbandoned(step, name)));
  }
  return warnings.filter((warning) => warning !== undefined);
}

/** A job that is still running removes its own. */
async function removeIfAbandoned(step: Step, name: string): Promise<string | undefined> {
  const root = rootOf(step.job.request);
  const heading = await withRetries(step, () => headingOf(accessOf(step), root, name));
  const owner = typeof heading?.job === 'string' ? await step.engine.ledger.jobIfReadable(heading.job) : undefined;
  if (!heading || (owner && !owner.end)) return undefined;
  const hasFailed = owner && owner.state !== 'succeeded' && owner.end?.version === undefined;
  if (heading.isDraft || hasFailed) return removeDraft(step, name);
  // Its job may have died just before it moved the pointer, but the pointer may also be an old one that was restored.
  return `${root}${versionFolder(name)} is not among the published versions, and is not deleted. If nobody needs it, remove it and ${manifestPath(name)}.`;
}

/** Only files that are as the manifest has them go. */
async function removeVersion(step: Step, name: string): Promise<string | undefined> {
  const root = rootOf(step.job.request);
  const manifest = await withRetries(step, () => MirrorRecord.of(accessOf(step), root, undefined, manifestPath(name)));
  if (manifest.damage) return `${manifest.damage} So version ${name} is not deleted. Remove it and that file yourself.`;
  const ports = { ...step.engine.ports, signal: step.signal };
  const left = await removeFolder(step, name, async (file, location) => {
    const entry = manifest.get(file.path);
    return entry !== undefined && withRetries(step, () => isAsInManifest(ports, location, file, entry));
  });
  return left && `${left} was changed, or rangehaul did not write it. Such files stay when their version is deleted.`;
}

/** All in a draft's folder is unfinished work. Gives a warning if this role may not delete. */
export async function removeDraft(step: Step, name: string): Promise<string | undefined> {
  try {
    return await removeFolder(step, name, async () => true);
  } catch (error) {
    if (!hasCode(error, 'write_denied')) throw error;
    const folder = rootOf(step.job.request) + versionFolder(name);
    for await (const _ of step.engine.ports.store.list(folder, step.signal))
      return `${folder} holds a version that was never published, and this job may not delete it. Delete it yourself.`;
    return undefined;
  }
}

/** Gives the location of a file that stays, if any does. */
async function removeFolder(
  step: Step,
  name: string,
  mayDelete: (file: StoredName, location: string) => Promise<boolean>,
): Promise<string | undefined> {
  const root = rootOf(step.job.request);
  const folder = root + versionFolder(name);
  let left: string | undefined;
  for await (const page of step.engine.ports.store.list(folder, step.signal)) {
    await concurrently(page, AT_ONCE, async (file) => {
      const location = folder + file.path;
      if (!(await mayDelete(file, location))) left ??= location;
      else await deleteFile(step, location).then(() => (step.hasProgressed = true));
    });
  }
  await deleteFile(step, root + manifestPath(name));
  return left;
}
