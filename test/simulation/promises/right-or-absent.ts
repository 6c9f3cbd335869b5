import { createHash } from 'node:crypto';
import { OWN_FOLDER } from '../../../lib/job/destination.js';
import { hasEnded } from '../../../lib/job/job.js';
import { FOLDER } from '../scenario.js';
import type { World } from '../world.js';

export function rightOrAbsent(world: World): void {
  const require = (holds: unknown, message: () => string) => world.require(holds, 'right or absent', message);
  /** By job and path. `isSure` if it was written in time for the job to know of it, and is still there to be found. */
  const written = new Map<string, { sizes: number[]; isSure: boolean }>();

  world.on('object', ({ call, location, bytes, before }) => {
    const path = location.slice(FOLDER.length);
    if (path.startsWith(OWN_FOLDER)) return;
    const { plan, row } = world.jobs.get(call.turn.message.job);
    const wanted = plan.files.find((file) => file.path === path);
    const digest = `sha256:${createHash('sha256').update(bytes).digest('hex')}`;
    const isWhole = wanted?.versions.some((version) => version.equals(bytes));
    require(isWhole, () => `${path} holds bytes that are no version of its source.`);
    require((wanted?.checksum ?? digest) === digest, () => `${path} does not have its checksum.`);
    const mayReplace = row.request.ifExists === 'update' || row.request.ifExists === 'replace';
    const isOwn = before?.attributes.provenance?.writer === row.id;
    require(!before || mayReplace || isOwn, () => `${path} was replaced under ifExists ${row.request.ifExists}.`);

    const isLate = world.hasOutlivedLease(call);
    require(isLate || !hasEnded(row.state), () => `${path} was written after its job had ${row.state}.`);
    if (isLate && hasEnded(row.state)) world.note('limit: a right file landed after its job had ended');
    const replaced = written.get(`${before?.attributes.provenance?.writer} ${path}`);
    if (replaced && before.attributes.provenance.writer !== row.id) replaced.isSure = false;
    const earlier = written.get(`${row.id} ${path}`);
    written.set(`${row.id} ${path}`, {
      sizes: [...(earlier?.sizes ?? []), bytes.length],
      isSure: earlier?.isSure || !isLate,
    });
  });

  world.on('verdict', ({ plan, job, files }) => {
    for (const { path, state, size } of files) {
      const own = written.get(`${job.id} ${path}`);
      if (state === 'done')
        require(own?.sizes.includes(size), () => `${path} is done, but was not stored at that size.`);
      else if (state === 'skipped')
        require(world.bucket.objects.has(FOLDER + path), () => `${path} is skipped, but absent.`);
      else require(!own?.isSure, () => `${path} is ${state}, but its job wrote it.`);
    }
    const count = (state: string) => files.filter((file) => file.state === state).length;
    const counted = { total: files.length, done: count('done'), skipped: count('skipped'), failed: count('failed') };
    const [said, found] = [job.files, counted].map((each) => JSON.stringify(each));
    require(said === found, () => `The job counts ${said}, but its files are ${found}.`);
    const isComplete = counted.done + counted.skipped === plan.files.length && counted.total === plan.files.length;
    require(job.state !== 'succeeded' || isComplete, () => `The job succeeded with ${found} of ${plan.files.length}.`);
  });
}
