// jobs, status, pause and cancel.
import { allFiles, type FileState, type Job, type JobFile, type JobQuery, type JobTask } from '../job/job.js';
import { grouped, printable } from '../text.js';
import { formatDuration, formatSize, SECOND } from '../units.js';
import { withBackend } from './backend.js';
import { withJob, withJobInItsStore } from './find-job.js';
import type { Flags } from './flags.js';
import { jobTable, stateOf } from './job-table.js';
import { describeChanges, describeError, describeFiles, fileState, worded } from './summary.js';
import { EXIT, print, printJson, say, type Terminal, warn } from './terminal.js';

const lines = (all: readonly string[]): string => all.map((line) => `${printable(line)}\n`).join('');

const JOBS_SHOWN = 20;

export function listJobs(flags: Flags & JobQuery & { all?: boolean }, terminal: Terminal): Promise<number> {
  const { dataset, state } = flags;
  return withBackend(flags, terminal, async ({ jobs }) => {
    let next: string | undefined;
    const all: Job[] = [];
    const unreadable: string[] = [];
    do {
      const page = await jobs.list({ next, limit: flags.all || state ? 100 : JOBS_SHOWN, dataset, state });
      const items = flags.all ? page.items : page.items.slice(0, JOBS_SHOWN - all.length);
      for (const job of flags.json ? items : []) await printJson(terminal, job);
      all.push(...items);
      unreadable.push(...(page.unreadable ?? []));
      next = items.length < page.items.length ? items.at(-1)?.id : page.next;
    } while (next !== undefined && (flags.all || (state && all.length < JOBS_SHOWN)));
    if (!flags.json && all.length > 0)
      await print(terminal, lines(jobTable(all, terminal.stdout.columns || undefined)));
    const interrupted = all.find((job) => job.interrupted);
    if (interrupted && !flags.json)
      say(terminal, `To continue an interrupted job, run: rangehaul resume ${interrupted.id}`);
    for (const id of unreadable) warn(terminal, `Job ${id} cannot be read. To see why, run: rangehaul status ${id}`);
    if (all.length + unreadable.length === 0)
      say(terminal, (dataset ?? state) ? 'There are no such jobs.' : 'There are no jobs yet.');
    else if (next !== undefined) say(terminal, 'There are older jobs: add --all.');
    return EXIT.done;
  });
}

export function status(
  given: string,
  flags: Flags & { files?: FileState | true },
  terminal: Terminal,
): Promise<number> {
  return withJob(given, flags, terminal, async (id, { jobs }) => {
    const job = await jobs.get(id);
    if (!flags.files) return show(job, flags, terminal);
    for await (const file of allFiles(jobs, id, flags.files === true ? undefined : flags.files)) {
      await (flags.json ? printJson(terminal, file) : print(terminal, lines([fileRow(job, file)])));
    }
    return EXIT.done;
  });
}

function fileRow(job: Job, file: JobFile): string {
  const { size, path, error, warnings = [], notes = [] } = file;
  const said = [...warnings, ...notes].map((remark) => worded(job, remark));
  const remarks = error ? [describeError(job, error), ...said] : said;
  return [fileState(file).padEnd(9), (size === undefined ? '' : formatSize(size)).padStart(9), path, ...remarks].join(
    '  ',
  );
}

export function pause(given: string, flags: Flags, terminal: Terminal): Promise<number> {
  return withJob(given, flags, terminal, async (id, { jobs }) => show(await jobs.pause(id), flags, terminal));
}

export function cancel(given: string, flags: Flags, terminal: Terminal): Promise<number> {
  return withJobInItsStore('cancel', given, flags, terminal, async (id, backend) => {
    await backend.jobs.cancel(id);
    return show(await backend.follow(id, {}), flags, terminal);
  });
}

function describeTask({ name, state, seconds, since }: JobTask): string {
  const spentMs = seconds * SECOND + (since === undefined ? 0 : Math.max(0, Date.now() - Date.parse(since)));
  return `${name}: ${state}${spentMs > 0 ? `, ${formatDuration(spentMs)} on Fargate` : ''}`;
}

async function show(job: Job, flags: Flags, terminal: Terminal): Promise<number> {
  const { files, bytes, changes } = job;
  const facts = [
    ['id', job.id],
    ['dataset', job.dataset],
    [
      'state',
      stateOf(job) + (job.interrupted ? `: its process has died. To continue, run: rangehaul resume ${job.id}` : ''),
    ],
    ['from', job.from],
    ['to', job.to],
    ['started', job.createdAt],
    ['ended', job.endedAt],
    ['files', describeFiles(job, `${grouped(files.done)} of ${grouped(files.total)}`)],
    ['bytes', `${formatSize(bytes.done)} of ${formatSize(bytes.total)}`],
    ['changes', changes && Object.values(changes).some(Boolean) ? describeChanges(changes) : undefined],
    ['release', job.release],
    ...(job.tasks ?? []).map((task) => ['task', describeTask(task)]),
    ['waited', job.lastWait && `${job.lastWait.at}  ${job.lastWait.message}`],
    ...(job.warnings ?? []).map((warning) => ['warning', worded(job, warning)]),
    ...(job.notes ?? []).map((note) => ['note', worded(job, note)]),
    ['error', job.error && describeError(job, job.error)],
  ];
  const text = lines(facts.flatMap(([name = '', value]) => (value === undefined ? [] : [`${name.padEnd(9)}${value}`])));
  await (flags.json ? printJson(terminal, job) : print(terminal, text));
  return EXIT.done;
}
