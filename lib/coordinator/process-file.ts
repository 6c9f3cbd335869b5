import { outcomeFor } from '../destination/existing.js';
import { isOwnWork, statOf } from '../destination/publish.js';
import { discardUploads } from '../destination/uploads.js';
import { isInterruption, type Shift, Stop } from '../engine/step.js';
import { hasCode, toFailure } from '../errors.js';
import { locationOf } from '../job/destination.js';
import { withWarning } from '../job/file-rules.js';
import { type BatchFile, keys } from '../job/ledger.js';
import type { Approach, Fault, FileRow, Outcome } from '../job/records.js';
import { isLongPause } from '../origin/retry.js';
import { type Attempt, type AttemptResult, attemptFile, likelyPath } from './attempt.js';
import { FIRST_APPROACH, nextRung, whatWasTried } from './fallbacks.js';

/** Every other file would fail in the same way. */
const FATAL_TO_THE_JOB = ['no_bucket', 'no_credentials'] as const;

/** Climbs down the ladder with a file until it has ended or is planned, and keeps `file.row` up to date. */
export async function takeUp(
  shift: Shift,
  file: BatchFile,
  hooks: Pick<Attempt, 'openMember' | 'onBytes'>,
): Promise<void> {
  const { ledger } = shift.engine;
  const { job } = shift;
  const before = file.row?.value;
  const sourceCount = 1 + (file.spec.mirrors?.length ?? 0);
  // A file that was out of rungs when an earlier run stopped has failed in all but name, and is tried afresh too.
  const isSpent =
    before?.state === 'faulted' &&
    before.run < job.run &&
    !nextRung(before.approach ?? FIRST_APPROACH, before.fault, sourceCount);
  const carried = before?.state === 'ended' || isSpent ? undefined : before;
  let attempt = before?.attempt ?? 0;
  let approach = carried?.approach ?? FIRST_APPROACH;
  let warnings = carried?.warnings;
  let fault: Fault | undefined = carried?.state === 'faulted' ? carried.fault : undefined;

  const write = async (row: FileRow): Promise<void> => {
    const written = await ledger.put(keys.file(job.id, file.index), row, file.row);
    if (!written) throw new Stop('superseded');
    file.row = written;
  };
  const nameUpload: Attempt['nameUpload'] = async () => {
    shift.assertHeld();
    await write({ state: 'queued', run: job.run, attempt: ++attempt, approach, warnings });
    return { user: file.index, attempt };
  };

  let result: AttemptResult | undefined;
  while (!result) {
    if (fault) {
      if (attempt > 0) await discardUploads(shift, file.index, attempt + 1);
      const rung = nextRung(approach, fault, sourceCount);
      if (!rung) break;
      approach = rung.approach;
      warnings = withWarning(warnings, `${fault.message} ${rung.note}`);
    }
    try {
      result = await attemptFile({ shift, spec: file.spec, approach, nameUpload, ...hooks });
    } catch (error) {
      if (!hasCode(error, 'too_slow')) shift.signal.throwIfAborted();
      if (isInterruption(error) || isLongPause(error)) throw error;
      if (hasCode(error, ...FATAL_TO_THE_JOB)) await shift.engine.control.fail(job.id, toFailure(error));
      fault = toFailure(error);
    }
  }

  result ??= { outcome: (await committedAnyway(shift, carried)) ?? outcomeOfFault(shift, fault as Fault, approach) };
  if ('plan' in result)
    return write({ state: 'planned', run: job.run, attempt, approach, warnings, plan: result.plan });
  const outcome = { ...result.outcome, warnings };
  await write({ state: 'ended', run: job.run, attempt, outcome });
  logOutcome(shift, outcome.path ?? likelyPath(shift, file.spec), outcome);
}

/** A file can be given up on while a finalizer, which then dies, is committing it. */
async function committedAnyway(shift: Shift, row: FileRow | undefined): Promise<Outcome | undefined> {
  if (row?.state !== 'faulted' || row.fault.code !== 'gave_up') return undefined;
  return ownOutcome(shift, row.plan.path);
}

function outcomeOfFault({ job }: Shift, { code, message }: Fault, approach: Approach): Outcome {
  // Something took the name while the file was on its way.
  if (code === 'exists' && job.request.ifExists === 'skip') return { state: 'skipped' };
  return { state: 'failed', error: { code, message: message.slice(0, 1500) + whatWasTried(approach) } };
}

/** The outcome, if the file at this path is the job's own. A store that will not say is taken to mean no. */
export async function ownOutcome(shift: Shift, path: string): Promise<Outcome | undefined> {
  const stored = await statOf(shift, locationOf(shift.job.request, path)).catch((error: unknown) => {
    if (isInterruption(error)) throw error;
    return undefined;
  });
  return isOwnWork(shift.job, stored) ? { ...outcomeFor(stored, 'done'), path } : undefined;
}

export function logOutcome({ engine, job }: Shift, path: string, { state, size = 0, error }: Outcome): void {
  const { log } = engine.ports;
  if (error) {
    log.info('File failed', { job: job.id, path, code: error.code, reason: error.message });
    log.count('FilesFailed', 1);
  } else if (state === 'done') {
    log.count('FilesStored', 1);
    log.count('BytesStored', size);
  }
}
