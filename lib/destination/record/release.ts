// A release, and its name. Loaders read releases in the order of their names, and never look back. So a release must
// sort after every one that was there before it, whatever the clocks say and however long it took to write.

import type { Step } from '../../engine/step.js';
import { hasCode, RangehaulError } from '../../errors.js';
import { locationOf } from '../../job/destination.js';
import type { Changes } from '../../job/job.js';
import { SECOND } from '../../units.js';
import { statOf, withRetries } from '../retries.js';
import { timeAsName, timeInName } from '../time-names.js';
import { RELEASES_FOLDER } from './format.js';
import { writeOwnFile } from './own-file.js';
import { resultsOf } from './results.js';

const NAME = /^\d{8}T\d{6}Z-\w+\.jsonl$/;
/** How often it is written again, because another job's release has appeared with a later name. */
const MAX_REWRITES = 3;

interface ReleaseHeading {
  source: string | undefined;
  changes: Changes;
}

/** Unless it `sortsLast`, a loader may pass it over, and the next release must name its changes again. */
export async function writeRelease(
  step: Step,
  heading: ReleaseHeading,
): Promise<{ location: string; sortsLast: boolean }> {
  const { job, engine } = step;
  const locationFor = (name: string): string => locationOf(job.request, RELEASES_FOLDER + name);
  const intended = job.ending?.releaseName;
  let name = intended !== undefined && (await statOf(step, locationFor(intended))) ? intended : undefined;
  for (let writes = 0; ; writes++) {
    const newest = await newestAfter(step, name ?? timeAsName(engine.ports.clock.now()));
    if (name && (!newest || writes > MAX_REWRITES)) return { location: locationFor(name), sortsLast: !newest };
    const timeMs = Math.max(engine.ports.clock.now(), newest ? timeInName(newest) + SECOND : 0);
    name = `${timeAsName(timeMs)}-${job.id}.jsonl`;
    await engine.ledger.noteEnding(job, { releaseName: name });
    await create(step, RELEASES_FOLDER + name, heading);
  }
}

/** A role that may not list has only its clock to go by. */
async function newestAfter(step: Step, after: string): Promise<string | undefined> {
  const folder = locationOf(step.job.request, RELEASES_FOLDER);
  const search = async (): Promise<string | undefined> => {
    let newest: string | undefined;
    for await (const page of step.engine.ports.store.list(folder, step.signal, after))
      newest = page.findLast(({ path }) => NAME.test(path) && timeInName(path) > 0)?.path ?? newest;
    return newest;
  };
  return withRetries(step, search).catch((error: unknown) =>
    hasCode(error, 'write_denied') ? undefined : Promise.reject(error),
  );
}

async function create(step: Step, path: string, heading: ReleaseHeading): Promise<void> {
  try {
    await writeOwnFile(step, path, heading, () => linesOf(step), null);
  } catch (error) {
    // After a write whose answer was lost, the job meets its own release.
    if (!hasCode(error, 'exists', 'upload_gone')) throw error;
    if (!(await statOf(step, locationOf(step.job.request, path))))
      throw new RangehaulError('unavailable', (error as Error).message);
  }
}

/** A file that is missing at its origin for a night keeps its line, or loaders would take it for withdrawn. */
async function* linesOf(step: Step): AsyncGenerator<object[]> {
  for await (const results of resultsOf(step)) {
    const lines: object[] = [];
    for (const result of results) {
      const { path, url, kept, unreleased, id, bareId, name, listedPath, sourcePath, memberName, landed } = result;
      const isKept = kept !== undefined && (await statOf(step, locationOf(step.job.request, path))) !== undefined;
      const { size, checksum, verified, sent } = isKept ? kept : result;
      const change = unreleased ?? 'unchanged';
      const names = { name, listedPath, sourcePath, memberName, landed };
      if (verified) lines.push({ path, url, size, checksum, verified, sent, change, id, bareId, ...names });
    }
    yield lines;
  }
}
