// A user who syncs night after night, while the sources change and the destination is meddled with.
import { OWN_FOLDER } from '../../../lib/job/destination.js';
import { allFiles, type JobFile } from '../../../lib/job/job.js';
import { MINUTE, SECOND } from '../../../lib/units.js';
import { Chance } from '../cloud/chance.js';
import { FOLDER, type JobPlan } from '../scenario.js';
import { ask } from '../user.js';
import type { World } from '../world.js';
import { type Listed, type SourceName, Sources } from './sources.js';

/** One sync, with its source as it was then. */
export interface Run extends JobPlan {
  source: SourceName;
  listed: (Listed & { bytes: Buffer })[];
  isBroken: boolean;
  /** Nothing goes wrong during it, so it must succeed. */
  isCalm: boolean;
  /** Nothing has changed since the sync before, which succeeded. */
  isRepeat: boolean;
}

export async function syncNightly(world: World, seed: number): Promise<void> {
  const { scenario, scheduler, bucket } = world;
  const chance = new Chance(seed, 4);
  const sources = new Sources(chance, scenario.resources);
  const putForeign = (path: string) => {
    world.note('foreign file');
    bucket.objects.set(FOLDER + path, { bytes: Buffer.from(`The user's own ${chance.next()}`), attributes: {} });
  };

  const start = async (source: SourceName, fields: object, facts: Partial<Run> = {}) => {
    const { isBroken = false } = facts;
    const request = {
      source: sources.publish(source, isBroken),
      to: FOLDER,
      connections: scenario.connections,
      ...fields,
    };
    const listed = sources.lists[source].map((file) => ({ ...file, bytes: sources.bytesAt(file.place) }));
    const name = `run ${scenario.jobs.length}`;
    const run = { name, request, source, listed, files: [], actions: [], startMs: 0, isBroken, ...facts } as Run;
    scenario.jobs.push(run);
    const options = { idempotencyKey: name, callbackToken: name };
    return (await ask(world, 'submit', (control) => control.submit(request, options))).id;
  };
  const finish = async (id: string) => {
    while (!world.jobs.get(id).row.end) await scheduler.sleep(5 * SECOND);
    const { job, files } = await ask(world, 'read', async (control) => {
      const files: JobFile[] = [];
      for await (const file of allFiles(control, id)) files.push(file);
      return { job: await control.get(id), files };
    });
    world.emit('synced', { run: world.jobs.get(id).plan, job, files });
  };
  /** Between nights, whatever was frozen or delayed has had its say. */
  const rest = async () => {
    do await scheduler.sleep(MINUTE);
    while (world.calmSinceMs > scheduler.nowMs - 20 * SECOND);
  };
  const DELETE = { delete: true, maxDelete: '100%' };

  // Under `skip`, a file of the user's may appear while rangehaul's is on its way.
  world.on('request', ({ turn, url }) => {
    const { plan } = world.jobs.get(turn.message.job);
    const { path } = (plan as Run).listed.find(({ place }) => url.target.startsWith(place)) ?? {};
    if (plan.request.ifExists === 'skip' && path && !bucket.objects.has(FOLDER + path) && chance.odds(0.3))
      putForeign(path);
  });

  putForeign('mine.txt');
  for (let nights = chance.between(2, 4); nights > 0; nights--) {
    const mode = chance.pick([{}, {}, DELETE, DELETE, DELETE, { ifExists: 'skip' }, { ...DELETE, dryRun: true }]);
    const isBroken = chance.odds(0.1);
    const id = await start('main', mode, { isBroken });
    const rival = chance.odds(0.3) && start('other', {}).then(finish);
    const isInterrupted = chance.odds(0.3) && !('dryRun' in mode);
    let hasBeenRead = false;
    if (isInterrupted) await scheduler.sleep(chance.spread(100, 2 * SECOND + 4 * scenario.partMs));
    if (isInterrupted && (await ask(world, 'pause', (control) => control.pause(id)))) {
      world.disturb(undefined, 3 * MINUTE);
      await rival;
      await rest();
      // A job that was closing as it was paused has ended all the same, and its release comes before the next.
      hasBeenRead = world.jobs.get(id).row.end !== undefined;
      if (hasBeenRead) await finish(id);
      sources.change();
      const successor = await start('main', mode);
      await finish(successor);
      const { state, listing } = world.jobs.get(successor).row;
      const hasNeverBegun = state === 'failed' && listing.batches === 0;
      if (hasNeverBegun) await ask(world, 'cancel', (control) => control.cancel(id));
      else world.note('job superseded');
    }
    await Promise.all([hasBeenRead || finish(id), rival]);
    await rest();

    for (let changes = chance.between(1, 4); changes > 0; changes--) sources.change();
    const stored = [...bucket.objects.keys()]
      .map((each) => each.slice(FOLDER.length))
      .filter((path) => !path.startsWith(OWN_FOLDER));
    if (chance.odds(0.3)) bucket.objects.delete(FOLDER + chance.pick(stored));
    if (chance.odds(0.2)) putForeign(chance.pick(stored));
  }
  world.faults = undefined;
  await rest();
  await finish(await start('main', DELETE, { isCalm: true }));
  await rest();
  await finish(await start('main', DELETE, { isCalm: true, isRepeat: true }));
}
