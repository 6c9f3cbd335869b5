// The store as a versioned job sees it. Its folder is its draft, and where that has no file, the version before shows
// through. So the job is an ordinary sync, which finds most files there already, and writes only those that differ.
import { type Step, Stop } from '../../engine/step.js';
import { hasCode, RangehaulError, toFailure } from '../../errors.js';
import { isS3, locationOf, rootOf, versionFolder } from '../../job/destination.js';
import { FORMAT } from '../../job/format.js';
import { guardedStore } from '../../job/guarded-store.js';
import type { Store } from '../../job/ports.js';
import type { JobRow } from '../../job/records.js';
import { CONTENT_TYPE } from '../record/format.js';
import { accessOf, headingOf, type ManifestHeading } from './manifest.js';
import { manifestPath } from './names.js';

const claims = new WeakMap<Step, Promise<boolean>>();

/** The folders in which a job finds its files, each hiding those after it. */
export function foldersSeenBy({ request }: JobRow): string[] {
  const base = request.draft?.base;
  return [locationOf(request, ''), ...(base === undefined ? [] : [rootOf(request) + versionFolder(base)])];
}

/** For the job's files. Only a versioned job's differs from the engine's. */
export function storeOf(step: Step): Store {
  const { store } = step.engine.ports;
  if (!step.job.request.draft) return store;
  const [draft = '', base] = foldersSeenBy(step.job);
  const orInBase = async <T>(
    location: string,
    find: (at: string) => Promise<T | undefined>,
  ): Promise<T | undefined> => {
    const own = await find(location);
    if (own !== undefined || base === undefined || !location.startsWith(draft)) return own;
    // On a disk the old version may have a folder where the new one has a file, or the other way round.
    return find(base + location.slice(draft.length)).catch((error: unknown) =>
      hasCode(error, 'write_failed') && !isS3(base) ? undefined : Promise.reject(error),
    );
  };
  const claimed = async (): Promise<Store> => {
    const isOwn = await claimDraft(step);
    // The caller's own check came before the claim's calls.
    step.assertHeld();
    if (isOwn) return store;
    await step.engine.control.fail(step.job.id, toFailure(rivalRun(step.job)));
    throw new Stop('job');
  };
  return {
    ...guardedStore(store, () => {}),
    stat: (location) => orInBase(location, (at) => store.stat(at)),
    read: (location, signal) => orInBase(location, (at) => store.read(at, signal)),
    put: async (...call) => (await claimed()).put(...call),
    begin: async (...call) => (await claimed()).begin(...call),
    async copy(source, ...rest) {
      const location = await orInBase(source.location, async (at) => (await store.stat(at)) && at);
      return (await claimed()).copy({ ...source, location: location ?? source.location }, ...rest);
    },
  };
}

/**
 * Says whether the draft's folder is this job's, and makes it so if it is nobody's. It is asked before the first write
 * and not at the start, so that a run in which nothing has changed writes nothing.
 */
export function claimDraft(step: Step): Promise<boolean> {
  const claim = async (): Promise<boolean> => {
    const { request, id } = step.job;
    const access = accessOf(step);
    const owner = async (): Promise<ManifestHeading | undefined> =>
      headingOf(access, rootOf(request), request.draft?.version as string);
    const heading = await owner();
    if (heading) return heading.job === id;
    await markDraft(step, request.draft?.version as string, { exclusive: true }).catch(
      (error: unknown) => hasCode(error, 'exists') || Promise.reject(error),
    );
    return (await owner())?.job === id;
  };
  const pending =
    claims.get(step) ??
    claim().catch((error: unknown) => {
      claims.delete(step);
      throw error;
    });
  claims.set(step, pending);
  return pending;
}

/** Writes the manifest's heading alone, in this job's name. */
export function markDraft(step: Step, version: string, { exclusive }: { exclusive: boolean }): Promise<string> {
  const { store, hashing } = step.engine.ports;
  const { id, request } = step.job;
  const bytes = Buffer.from(`${JSON.stringify({ format: FORMAT, job: id, isDraft: true, last: true })}\n`);
  const { kmsKeyId, tags } = request;
  const options = { contentType: CONTENT_TYPE, kmsKeyId, tags, crc32: hashing.crc32(bytes), exclusive };
  step.assertHeld();
  return store.put(rootOf(request) + manifestPath(version), bytes, options, step.signal);
}

export function rivalRun({ request }: JobRow, what = 'is writing a version to'): RangehaulError {
  const message = `Another job ${what} ${rootOf(request)}, so this one has published nothing. Run it again.`;
  return new RangehaulError('version_conflict', message);
}
