import type { DatasetResult, RunDatasetsOptions } from '../datasets/views.js';
import { type FileChange, hasEnded, type Job } from '../job/job.js';
import { withDatasets } from '../local/datasets.js';
import { grouped } from '../text.js';
import { formatDuration, formatSize } from '../units.js';
import { assertAttached, type Backend, isRemote, remoteBackend } from './backend.js';
import { Board } from './board.js';
import { changeLine } from './file-lines.js';
import { type Flags, machineOptions } from './flags.js';
import { runRemotely } from './remote-datasets.js';
import { describeCounts, showWarnings } from './summary.js';
import { counted, EXIT, print, printJson, say, type Terminal, warn } from './terminal.js';

type RunFlags = Flags & { due?: boolean };
type Place = Pick<Backend, 'jobs' | 'address'>;

export async function run(names: string[], flags: RunFlags, given: Terminal): Promise<number> {
  const { due, date, dryRun, detach, quiet, file } = flags;
  const board = new Board(given);
  const { terminal } = board;
  const onChange = (change: FileChange, dataset: string): Promise<void> => {
    board.clear();
    return flags.json
      ? printJson(terminal, { dataset, ...change })
      : print(terminal, `${dataset}  ${changeLine(change)}`);
  };
  const optionsAt = (place: Place): RunDatasetsOptions => ({
    ...{ names, due, date, dryRun, signal: terminal.signal },
    onProgress: quiet || detach ? undefined : (job) => board.update(job),
    onChange: dryRun || flags.verbose ? onChange : undefined,
    onResult(result) {
      board.remove(result.dataset);
      board.clear();
      return showResult(result, place, flags, terminal);
    },
  });
  const startedAtMs = Date.now();
  const runAll = async (): Promise<DatasetResult[]> => {
    if (isRemote(flags)) {
      const backend = await remoteBackend(flags, terminal);
      return runRemotely(backend.jobs, { ...optionsAt(backend), detach });
    }
    assertAttached(flags);
    const options = { ...(await machineOptions(flags, terminal)), file };
    return withDatasets(options, terminal.env, (datasets) =>
      datasets.run({
        ...optionsAt({ jobs: datasets.book.control, address: '' }),
        onReportFailure: (message) => warn(terminal, message),
      }),
    );
  };
  return conclude(await runAll().finally(() => board.clear()), Date.now() - startedAtMs, flags, terminal);
}

async function showResult(result: DatasetResult, place: Place, flags: RunFlags, terminal: Terminal): Promise<void> {
  const { dataset, job, error, health } = result;
  if (flags.json) await printJson(terminal, { ...health, run: job });
  else if (flags.detach && job) await print(terminal, `${job.id}  ${dataset}\n`);
  if (job && hasEnded(job.state)) await showWarnings(job, place, terminal, flags);
  if (error) say(terminal, `failed  ${dataset}: ${error.message}`);
  if (job && job.files.failed > 1)
    say(terminal, `        To see them all, run: rangehaul status ${job.id}${place.address} --files failed`);
  if (job?.state !== 'succeeded') return;
  if (!flags.quiet) say(terminal, `${job.dryRun ? 'dry run' : 'ok     '} ${dataset}: ${describeRun(job)}`);
  if (health.state === 'stale' && !job.dryRun)
    warn(terminal, `${dataset}: It is stale, since nothing has changed for longer than staleAfter. Check its source.`);
}

function describeRun({ changes, bytes, version, release, createdAt, endedAt = createdAt }: Job): string {
  const fetched = bytes.done - bytes.skipped;
  return [
    describeCounts({ ...changes }).join(', ') || 'no files',
    fetched > 0 && `${formatSize(fetched)} in ${formatDuration(Date.parse(endedAt) - Date.parse(createdAt))}`,
    release && version && `published version ${version}`,
  ]
    .filter(Boolean)
    .join('; ');
}

function conclude(results: readonly DatasetResult[], elapsedMs: number, flags: RunFlags, terminal: Terminal): number {
  const failed = results.filter(({ error }) => error).map(({ dataset }) => dataset);
  const unfinished = results.filter(({ job }) => job && !hasEnded(job.state));
  if (!flags.detach && (terminal.signal.aborted || unfinished.length > 0)) {
    const advice = isRemote(flags)
      ? 'The runs go on, unless they have been paused.'
      : 'Paused. To continue, run the same command again.';
    if (!flags.quiet) say(terminal, advice);
    return EXIT.interrupted;
  }
  if (failed.length > 0 && results.length > 1)
    say(
      terminal,
      `rangehaul: ${grouped(failed.length)} of ${counted(results.length, 'dataset')} failed: ${failed.sort().join(', ')}`,
    );
  else if (!flags.quiet && results.length === 0)
    say(terminal, flags.due ? 'No dataset is due.' : 'There is no dataset to run.');
  else if (!flags.quiet && !flags.detach && results.length > 1)
    say(
      terminal,
      `${counted(results.length, 'dataset')} in ${formatDuration(elapsedMs)}.${flags.dryRun ? ' Nothing was written.' : ''}`,
    );
  return failed.length > 0 ? EXIT.failed : EXIT.done;
}
