// Over several runs: the sixth promise, and what a sync may replace, delete and release.
import { OWN_FOLDER } from '../../../lib/job/destination.js';
import type { Run } from '../mirror/nights.js';
import { urlOf } from '../mirror/sources.js';
import { FOLDER } from '../scenario.js';
import type { World } from '../world.js';

export function successMeansComplete(world: World): void {
  const require = (holds: unknown, message: () => string) => world.require(holds, 'success means complete', message);
  const bytesAt = (path: string) => world.bucket.objects.get(FOLDER + path)?.bytes;
  /** What a pipeline has that loads only what the main source's releases call added or updated. */
  const loaded = new Map<string, Buffer>();
  /** Paths that were written when no release of the main source need tell of it. */
  const excused = new Set<string>();

  world.on('object', ({ call, location }) => {
    const run = world.jobs.get(call.turn.message.job).plan as Run;
    if (run.source !== 'main' || world.hasOutlivedLease(call)) excused.add(location.slice(FOLDER.length));
  });

  world.on('synced', ({ run, job, files }) => {
    const { request, listed, isBroken, isCalm, isRepeat, source } = run as Run;
    world.note(`sync ${job.state}`);
    require(!isCalm || job.state === 'succeeded', () => `A sync failed with no cause: ${JSON.stringify(job.error)}`);
    const release = job.release && world.bucket.objects.get(job.release).bytes;
    const lines = release ? String(release).trim().split('\n').slice(1) : [];
    for (const { path, change } of source === 'main' ? lines.map((line) => JSON.parse(line)) : []) {
      if (change !== 'unchanged') loaded.set(path, bytesAt(path));
    }
    if (job.state !== 'succeeded') return;
    require(!isBroken, () => 'A sync succeeded although its list broke off.');
    const { added, updated, unchanged } = job.changes;
    require(!isRepeat || (unchanged === listed.length && !job.refetched && !job.release), () =>
      `A repeat did ${JSON.stringify(job)}.`);
    require(request.dryRun || added + updated === 0 || job.release, () =>
      'A sync changed files, and wrote no release.');
    if (request.dryRun) return;

    for (const { place, bytes } of listed) {
      const { path } = files.find(({ url }) => url === urlOf(place)) ?? {};
      require(bytesAt(path), () => `${place} is listed, and is not at the destination.`);
      if (request.ifExists === 'skip' || !bytesAt(path)) continue;
      require(bytesAt(path).equals(bytes), () => `${path} is not what ${place} is now.`);
      const isLoaded = source !== 'main' || excused.has(path) || loaded.get(path)?.equals(bytes);
      require(isLoaded, () => `No release has named ${path} as it is now.`);
    }
  });
}

export function nothingElseIsTouched(world: World): void {
  const require = (holds: unknown, message: () => string) => world.require(holds, 'nothing else is touched', message);
  /** The URLs that the other source listed in its last sync that succeeded. */
  let others = new Set<string>();

  world.on('synced', ({ run, job }) => {
    if (run.source === 'other' && job.state === 'succeeded')
      others = new Set(run.listed.map(({ place }) => urlOf(place)));
    else if (run.source === 'other')
      others = new Set([...others].filter((url) => run.listed.some(({ place }) => urlOf(place) === url)));
  });

  world.on('object', ({ call, location, bytes, attributes, before }) => {
    const { request, listed } = world.jobs.get(call.turn.message.job).plan as Run;
    const path = location.slice(FOLDER.length);
    require(!request.dryRun, () => `A dry run wrote ${path}.`);
    if (path.startsWith(OWN_FOLDER))
      return void require(!before || !path.includes('releases') || before.bytes.equals(bytes), () =>
        'A release was rewritten.');
    const isOwn = world.jobs
      .get(call.turn.message.job)
      .row.predecessors?.includes(before?.attributes.provenance?.writer);
    require(!before || isOwn || request.ifExists !== 'skip', () => `${path} was replaced under ifExists skip.`);
    const [was, is] = [before?.attributes, attributes].map((each) => each?.provenance?.source);
    const isNamedSo = listed.some((file) => file.path === path);
    require(!was || was === is || isNamedSo, () => `${path} passed from ${was} to ${is}.`);
  });

  world.on('deleted', ({ call, location, before }) => {
    const { request, listed, isBroken } = world.jobs.get(call.turn.message.job).plan as Run;
    const url = before.attributes.provenance?.source;
    world.note('file deleted');
    require(request.delete && !request.dryRun && !isBroken, () => `${location} was deleted by a job that may not.`);
    require(url, () => `${location} was deleted, and rangehaul did not write it.`);
    // Two sources that share a URL can each have stored it, and then one copy is enough.
    const hasTwin = [...world.bucket.objects].some(
      ([at, { attributes }]) => at !== location && attributes.provenance?.source === url,
    );
    require(hasTwin || !listed.some(({ place }) => urlOf(place) === url), () =>
      `${location} was deleted, and is listed.`);
    const isRacing = [...world.jobs.values()].some(
      ({ plan, row }) =>
        (plan as Run).source === 'other' &&
        row.createdAtMs >= world.jobs.get(call.turn.message.job).row.createdAtMs - 10_000,
    );
    require(!others.has(url) || isRacing, () => `${location} was deleted, and is the other source's.`);
  });
}
