// What a command says when its job has stopped.
import type { Failure } from '../errors.js';
import { versionFolder } from '../job/destination.js';
import { allFiles, type Changes, hasEnded, type Job, type JobFile } from '../job/job.js';
import { withFieldNames, withLeadingFlag } from '../job/option-names.js';
import { grouped, printable } from '../text.js';
import { formatDuration, formatSize, SECOND } from '../units.js';
import type { Backend } from './backend.js';
import type { Flags } from './flags.js';
import { counted, EXIT, exitStatusFor, printJson, say, type Terminal, warn } from './terminal.js';

const MAX_FAILURES_SHOWN = 100;
const MAX_WARNINGS_SHOWN = 20;

/** Gives the exit status. */
export async function summarize(
  job: Job,
  { elapsedMs, fetchBytes }: { elapsedMs: number; fetchBytes: number },
  backend: Backend,
  flags: Flags,
  terminal: Terminal,
): Promise<number> {
  const again = `${job.id}${backend.address}`;
  const only = job.files.total === 1 && !job.dryRun ? (await backend.jobs.files(job.id)).items[0] : undefined;
  if (flags.json) await printJson(terminal, job);
  await showWarnings(job, backend, terminal, flags);
  if (hasEnded(job.state)) showChanges(job, fetchBytes, flags, terminal);
  for (const { name, seconds } of flags.quiet ? [] : (job.tasks ?? []))
    if (seconds > 0) say(terminal, `${printable(name)} ran on Fargate for ${formatDuration(seconds * SECOND)}.`);

  if (job.state === 'succeeded') {
    if (!flags.quiet && job.version) say(terminal, describeVersion(job));
    if (!flags.quiet && !job.dryRun && !(job.version && job.files.total === 0))
      say(
        terminal,
        // The version that readers see may lack the file, if this job has published none.
        only && (job.release || !job.version)
          ? describeFile(job, only, elapsedMs)
          : `${describeFiles(job)}, in ${formatDuration(elapsedMs)}`,
      );
    return EXIT.done;
  }
  if (job.state === 'cancelled') {
    const how = job.supersededBy ? `superseded by ${job.supersededBy}` : 'cancelled';
    say(terminal, `rangehaul: Job ${job.id} was ${how}.`);
    return EXIT.failed;
  }
  if (job.state !== 'failed') {
    if (!flags.quiet)
      say(terminal, `Paused at ${formatSize(job.bytes.done)}. To continue, run: rangehaul resume ${again}`);
    return EXIT.interrupted;
  }
  const { code = 'internal', message = '' } = job.error ?? {};
  const isOfFiles = job.files.total > 1 && job.files.failed > 0;
  if (isOfFiles) await showFailures(job, backend, terminal);
  const isAllSaid = isOfFiles && message.startsWith(`${job.files.failed} of `);
  say(
    terminal,
    `rangehaul: ${isAllSaid ? `${describeFiles(job)}. To retry the failed files, run: rangehaul resume ${again}` : describeError(job, { code, message })}`,
  );
  if (isAllSaid) return EXIT.failed;
  const isMistypedPath = code === 'not_found' && job.files.total === 0 && !job.from.includes('://');
  return isMistypedPath ? EXIT.badInput : exitStatusFor(code);
}

/** A dataset's options are the fields of rangehaul.yaml, so its messages must not advise a flag. */
export function worded({ dataset }: Job, message: string): string {
  return dataset === undefined ? message : withFieldNames(message);
}

/** As `worded`, for an error. One about the request starts with a field, which a command has given as a flag. */
export function describeError(job: Job, { code, message }: Failure): string {
  return code === 'invalid_request' && job.dataset === undefined ? withLeadingFlag(message) : worded(job, message);
}

function describeVersion({ version, release, files }: Job): string {
  if (release) return `Published version ${version}.`;
  return files.total === 0 ? `Readers now see version ${version}.` : `Readers still see version ${version}.`;
}

function describeFile({ to, version }: Job, file: JobFile, elapsedMs: number): string {
  const { path, state, size = 0, checksum, verified, sent } = file;
  const folder = to.slice(0, to.lastIndexOf('/') + 1);
  const location = version ? folder + versionFolder(version) + path : to.endsWith('/') ? to + path : to;
  if (state === 'skipped')
    return verified
      ? `${location} is there already (${formatSize(size)})`
      : `${location} was not fetched (${fileState(file)})`;
  const check = {
    checksum: `${(sent?.checksum ?? checksum)?.split(':')[0]} verified`,
    size: 'size verified',
    none: 'unverified: the origin gave no length',
  };
  return `${location}: ${formatSize(size)} in ${formatDuration(elapsedMs)}, ${check[verified ?? 'none']}`;
}

/** A single URL's line says all of this itself. */
function showChanges(job: Job, fetchBytes: number, { quiet, isSingle }: Flags, terminal: Terminal): void {
  const { id, changes, refetched = {}, release, dryRun } = job;
  if (quiet || isSingle || !changes || job.files.total + changes.gone === 0) return;
  const failed = job.files.failed > 0 ? `, ${grouped(job.files.failed)} failed` : '';
  const bytes = dryRun ? `; ${formatSize(fetchBytes)} to fetch, where sizes are known. Nothing was written` : '';
  say(terminal, `${dryRun ? 'Dry run' : 'Job'} ${id}: ${describeChanges(changes)}${failed}${bytes}.`);
  for (const [reason, count] of dryRun ? [] : Object.entries(refetched))
    say(terminal, `  ${grouped(count)} fetched again: ${reason}`);
  if (release) say(terminal, `Release: ${release}`);
}

export function describeChanges(changes: Changes): string {
  const shown = Object.entries(changes).filter(([name, count]) => name !== 'deleted' || count > 0);
  return shown.map(([name, count]) => `${grouped(count)} ${name}`).join(', ');
}

/** A file's state, or the reason for it if it is `skipped`. */
export function fileState({ state, change, verified, missing }: JobFile): string {
  if (state !== 'skipped') return state;
  if (missing) return 'missing';
  if (change === 'added' || change === 'updated') return 'to fetch';
  return (change ?? verified) ? 'unchanged' : 'left out';
}

/** How many of the skipped files have each `fileState`. A job of the first format has only their number. */
function skipCounts({ files, changes, missing = 0, dryRun }: Job): Record<string, number> {
  if (!changes) return { skipped: files.skipped };
  const toFetch = dryRun ? changes.added + changes.updated : 0;
  // Every file that was stored is among the changes, and so is every skipped one that was compared.
  const compared = changes.added + changes.updated + changes.unchanged - files.done;
  return {
    'to fetch': toFetch,
    unchanged: compared - toFetch,
    missing,
    'left out': files.skipped - compared - missing,
  };
}

export function describeFiles(job: Job, done: string = counted(job.files.done, 'file')): string {
  const { files, bytes, unverified = 0 } = job;
  const counts = describeCounts({ ...skipCounts(job), unverified, failed: files.failed });
  return [`${done} stored (${formatSize(bytes.done - bytes.skipped)})`, ...counts].join(', ');
}

/** Such as `3 added`, for each count that is not zero. */
export function describeCounts(counts: Record<string, number>): string[] {
  return Object.entries(counts).flatMap(([name, count]) => (count > 0 ? `${grouped(count)} ${name}` : []));
}

export async function showWarnings(
  job: Job,
  backend: Pick<Backend, 'jobs' | 'address'>,
  terminal: Terminal,
  { quiet, verbose }: Pick<Flags, 'quiet' | 'verbose'> = {},
): Promise<void> {
  const { dataset, state, files, unverified = 0, knownUnverified = 0 } = job;
  // A single file's failure has been put in one line, which names what else was tried.
  if (state === 'paused' || (state === 'failed' && files.total === 1)) return;
  const of = dataset === undefined ? '' : `${dataset}: `;
  for await (const warning of remarksOf(job, 'warnings', job.warningCount, backend))
    warn(terminal, of + worded(job, warning));
  if (verbose && !quiet)
    for await (const note of remarksOf(job, 'notes', job.noteCount, backend))
      say(terminal, `note: ${of}${worded(job, note)}`);
  // Without --quiet, the summary counts them.
  if (quiet && unverified > knownUnverified) {
    const fresh = counted(unverified - knownUnverified, 'file');
    warn(terminal, `${of}${fresh} could not be verified: the source gave no checksum or length.`);
  }
}

/** The source's warnings or notes, then the first of its files', and then where to see the rest. */
async function* remarksOf(
  job: Job,
  kind: 'warnings' | 'notes',
  count: number | undefined = 0,
  { jobs, address }: Pick<Backend, 'jobs' | 'address'>,
): AsyncGenerator<string> {
  const ofSource = job[kind] ?? [];
  yield* ofSource;
  let shown = ofSource.length;
  for await (const { path, [kind]: remarks = [] } of count > shown ? allFiles(jobs, job.id) : []) {
    for (const remark of remarks) yield job.files.total > 1 ? `${path}: ${remark}` : remark;
    shown += remarks.length;
    if (shown >= Math.min(count, MAX_WARNINGS_SHOWN)) break;
  }
  if (shown < count) yield `${grouped(count - shown)} more: rangehaul status ${job.id}${address} --files`;
}

async function showFailures(job: Job, backend: Backend, terminal: Terminal): Promise<void> {
  const { id, files } = job;
  let shown = 0;
  for await (const { path, error } of allFiles(backend.jobs, id, 'failed')) {
    say(terminal, `failed: ${path}: ${error && describeError(job, error)}`);
    if (++shown === Math.min(files.failed, MAX_FAILURES_SHOWN)) break;
  }
  if (shown < files.failed)
    say(terminal, `${grouped(files.failed - shown)} more: rangehaul status ${id}${backend.address} --files failed`);
}
