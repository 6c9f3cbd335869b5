// The start of a versioned job: which version it builds on, and the folder that it fills.
//
// A folder never has two writers. A job takes over the folder of one that failed only if the ledger shows that one to
// have ended, and notes there that it may not be resumed. A job that the ledger does not know may be running on another
// machine, so its folder is left alone until a later version has been published, when it can no longer be.
import type { Step } from '../../engine/step.js';
import { hasCode, invalidField, RangehaulError } from '../../errors.js';
import { rootOf } from '../../job/destination.js';
import type { Draft } from '../../job/request.js';
import { RECORD_PATH } from '../record/format.js';
import { labelIn, sourceIn } from '../record/ownership.js';
import { withRetries } from '../retries.js';
import { accessOf, headingOf, manifestNames, missingVersion, type StoreAccess, sealedVersions } from './manifest.js';
import { manifestPath, nextVersionName, POINTER_PATH } from './names.js';
import { markDraft } from './overlay.js';
import { damagedPointer, type Pointer, pointerIn } from './pointer.js';

/** Notes the draft in the job's request, unless an earlier invocation has. */
export async function beginDraft(step: Step): Promise<void> {
  const { ledger } = step.engine;
  if (step.job.request.draft) return;
  const draft = await withRetries(step, () => planDraft(step));
  await ledger.changeJob(step.job.id, (row) =>
    row.request.draft ? undefined : { ...row, request: { ...row.request, draft } },
  );
  await step.refreshJob();
  step.signal.throwIfAborted();
}

async function planDraft(step: Step): Promise<Draft> {
  const { store, clock } = step.engine.ports;
  const [access, root] = [{ store, signal: step.signal }, rootOf(step.job.request)];
  const pointer = await pointerIn(access, root);
  await assertOutsideVersions(step);
  if (!pointer) await assertNew(step, access, root);
  const names = await manifestNames(access, root);
  const newest = pointer?.versions.at(-1);
  const base = pointer && (await baseIn(step, pointer, names));
  const unpublished = names.filter((name) => name > (newest ?? ''));
  const inherited = step.job.request.dryRun ? undefined : await takeOver(step, access, unpublished);
  const version = inherited ?? nextVersionName(clock.now(), [...names, ...(pointer?.versions ?? [])]);
  return { version, base, newest, current: pointer?.version };
}

async function assertNew(step: Step, access: StoreAccess, root: string): Promise<void> {
  if (await access.store.stat(root + RECORD_PATH))
    throw invalidField(
      'versioned',
      `${root} holds a mirror that has no versions. Choose another destination for them, or leave out --versioned.`,
    );
  const [first, second] = await sealedVersions(access, root);
  if (first === undefined) return;
  // A first run leaves one such version too, if it dies just before it writes the pointer.
  const { job } = (await headingOf(access, root, first)) ?? {};
  const owner = typeof job === 'string' ? await step.engine.ledger.jobIfReadable(job) : undefined;
  const wasPublished = second !== undefined || owner?.end?.version === first;
  if (wasPublished && !(await pointerIn(access, root))) throw damagedPointer(root, 'is missing');
}

/** After a rollback this is the version that was rolled back from, since the source must come to differ from that. */
async function baseIn(step: Step, { version, versions }: Pointer, names: readonly string[]): Promise<string> {
  const { request } = step.job;
  const root = rootOf(request);
  if (!names.includes(version)) throw missingVersion(root, version, `${manifestPath(version)} is not there`);
  const base = versions.findLast((name) => names.includes(name)) as string;
  const { sources = {} } = (await headingOf(accessOf(step), root, base)) ?? {};
  const [owner] = Object.keys(sources);
  const source = sourceIn({ sources }, request);
  if (owner === undefined || owner === source?.id || owner === source?.former?.id) return base;
  const remedy = `If this one takes its place, pass --label ${labelIn({ sources }, owner)}`;
  throw new RangehaulError(
    'exists',
    `${root} holds the versions of another source. Choose another destination. ${remedy}`,
  );
}

/** Gives the name of the latest draft that has become this job's, if any has. */
async function takeOver(step: Step, access: StoreAccess, names: readonly string[]): Promise<string | undefined> {
  const { ledger } = step.engine;
  const { id, request, store } = step.job;
  for (const name of names.toReversed()) {
    const { job: owner } = (await headingOf(access, rootOf(request), name)) ?? {};
    if (owner === id) return name;
    if (typeof owner !== 'string' || !(await ledger.jobIfReadable(owner))) continue;
    const earlier = await ledger.changeJob(owner, (row) => {
      const isOver = row.end !== undefined && row.state !== 'succeeded' && row.end.version === undefined;
      return isOver && row.store === store && !row.draftHeir ? { ...row, draftHeir: id } : undefined;
    });
    if (earlier.draftHeir !== id) continue;
    await markDraft(step, name, { exclusive: false });
    return name;
  }
  return undefined;
}

/** For a job that is not versioned. */
export async function assertUnversioned(step: Step): Promise<void> {
  const root = rootOf(step.job.request);
  await assertOutsideVersions(step);
  if (await holdsVersions(step, root))
    throw invalidField('to', `${root} holds versions. Pass --versioned, or choose another destination.`);
}

/** On a disk, what is written to `current` lands in the version that it links to. */
async function assertOutsideVersions(step: Step): Promise<void> {
  const folder = rootOf(step.job.request);
  for (const { index } of folder.matchAll(/(?<=[/\\])(version=\d{8}T\d{6}Z|current)[/\\]/g)) {
    const root = folder.slice(0, index);
    if (await holdsVersions(step, root))
      throw invalidField('to', `${root} holds versions. A version never changes, so choose another destination.`);
  }
}

/** A role that may not look cannot tell, and a mirror may have a file of the pointer's name. */
function holdsVersions(step: Step, root: string): Promise<boolean> {
  const access = accessOf(step);
  const look = async (): Promise<boolean> =>
    (await access.store.stat(root + POINTER_PATH)) !== undefined && (await manifestNames(access, root)).length > 0;
  return withRetries(step, look).catch((error: unknown) =>
    hasCode(error, 'write_denied', 'write_failed') ? false : Promise.reject(error),
  );
}
