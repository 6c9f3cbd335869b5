// How a file has ended, as the coordinator and the finalizer both need to find and to log it.
import { isInterruption, type Step } from '../engine/step.js';
import { locationOf } from '../job/destination.js';
import type { FileSpec, Outcome } from '../job/records.js';
import { urlName } from '../origin/announced.js';
import { outcomeFor } from './existing.js';
import { rulesFor, safeName } from './names.js';
import { isOwnWork, statOf } from './publish.js';

/** The name that a single URL gets unless the origin gives another. */
export function likelyPath({ job }: Step, spec: FileSpec): string {
  return spec.path ?? safeName(urlName(spec.url) ?? '', rulesFor(job.request.to));
}

/** The outcome, if the file at this path is the job's own. A store that will not say is taken to mean no. */
export async function ownOutcome(step: Step, path: string): Promise<Outcome | undefined> {
  const stored = await statOf(step, locationOf(step.job.request, path)).catch((error: unknown) => {
    if (isInterruption(error)) throw error;
    return undefined;
  });
  return isOwnWork(step.job, stored) ? { ...outcomeFor(stored, 'done'), path } : undefined;
}

export function logOutcome({ engine, job }: Step, path: string, { state, size = 0, error }: Outcome): void {
  const { log } = engine.ports;
  if (error) {
    log.info('File failed', { job: job.id, path, code: error.code, reason: error.message });
    log.count('FilesFailed', 1);
  } else if (state === 'done') {
    log.count('FilesStored', 1);
    log.count('BytesStored', size);
  }
}
