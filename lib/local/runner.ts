// Starts a job on this machine, or finds it half done, and sees it through.

import { createReadStream, statSync } from 'node:fs';
import { sleep } from '../clock.js';
import { revive } from '../engine/sweeper.js';
import { hasCode, RangehaulError } from '../errors.js';
import { ChangeFeed } from '../job/change-feed.js';
import { type FileChange, hasEnded, isEnding, type Job, type SubmitOptions } from '../job/job.js';
import { jobNotFound, keys } from '../job/ledger.js';
import type { JobRow } from '../job/records.js';
import type { CheckedRequest } from '../job/request.js';
import { isMirror, mirrorKey } from '../job/source-identity.js';
import { viewJob } from '../job/views.js';
import { isOutage } from '../origin/faults.js';
import { withoutCredentials } from '../origin/url.js';
import { SECOND } from '../units.js';
import { isSameLink, leadsToSameFile } from './fresh-link.js';
import { forgetUnchanged, tidy } from './housekeeping.js';
import type { Machine } from './machine.js';
import { lastingLabel, localPathOf, storeFor } from './places.js';
import { isVisible } from './presence.js';
import { hasDied, RUNNER_BEAT_MS, runnerOf, SILENT_RUNNER_MS, signAsRunner } from './runner-row.js';
import { isSpooled, spool } from './spool.js';

const POLL_MS = 200;
/** Commands that were started together share one job. */
const FRESH_LISTING_MS = SECOND;

export interface FollowOptions {
  /** Pauses the job. */
  signal?: AbortSignal;
  /** Called about five times a second, and once more at the end. */
  onProgress?: (job: Job) => void;
  /** Called with each added or updated file as it is settled, and with each gone one at the end. */
  onChange?: (change: FileChange) => unknown;
}

/**
 * Gives the id of the job for this request. It joins the job of another process that is on the same request, and an
 * interrupted `get` goes on, also under a fresh signature. A sync lists afresh: it supersedes an interrupted job, and
 * first sees an older one that is running to its end. Requests are compared with their dates filled in, so a `get` of
 * today's file never goes on with yesterday's.
 */
export async function startOrResume(
  machine: Machine,
  input: unknown,
  signal?: AbortSignal,
  ofDataset: Pick<SubmitOptions, 'dataset' | 'masks'> = {},
): Promise<string> {
  const { control, ports } = machine.engine;
  const freshFromMs = ports.clock.now() - FRESH_LISTING_MS;
  const checked = await control.check(input);
  checked.label = lastingLabel(checked, input);
  const request = await withLastingSource(withLastingRelease(checked), machine.stateDir);
  machine.obeyTimeout(request);
  const { findsConnections, datedAtMs, ...given } = request;
  // These may differ from one run of a job to the next. The rest, the essence, says which job it is.
  const { headers, trustHosts, connections, limitRate, partSize, timeout, maxSize, insecure, ...essence } = given;
  const changes = {
    headers,
    trustHosts,
    connections,
    findsConnections,
    limitRate,
    partSize,
    timeout,
    maxSize,
    insecure,
    url: request.url,
  };
  if (essence.url !== undefined) Object.assign(essence, { url: withoutCredentials(essence.url), date: undefined });
  const path = localPathOf(request.source ?? request.archive ?? '');
  const { size, mtimeMs } = path && !isSpooled(path, machine.stateDir) ? statSync(path) : { size: 0, mtimeMs: 0 };
  const store = await storeFor(request.to, ports.env);
  const exclusiveKey = await keyInStore(machine, JSON.stringify([essence, size, mtimeMs]), store);
  for (let supersedes: string | undefined; ; ) {
    const job = await control.start(request, { ...ofDataset, exclusiveKey, supersedes, store });
    if (isMirror(request) && (await isAbandoned(machine, job))) {
      await pauseIfRunning(machine, job.id);
      supersedes = job.id;
    } else if (!isMirror(request) && !(await isForThisLink(machine, job, request))) {
      supersedes = job.id;
    } else if (isEnding(job)) {
      // It was killed while it was ending. That is finished first, and this run is then a job of its own.
      await follow(machine, job.id, {});
    } else if (isMirror(request) && Date.parse(job.createdAt) < freshFromMs) {
      ports.log.warn(
        `Job ${job.id} is already running this sync. This run helps it finish, and then lists the source again.`,
        { job: job.id },
      );
      if ((await follow(machine, job.id, { signal })).state === 'paused') return job.id;
    } else {
      await control.ledger.unlessUnreadable(forgetUnchanged(machine, job.id));
      return takeCharge(machine, job, changes);
    }
  }
}

/** The same request in another store is another job. One of format 1 names no store, and is taken to be of this one. */
async function keyInStore({ engine }: Machine, key: string, store: string | undefined): Promise<string> {
  if (store === undefined) return key;
  const earlier = await engine.ledger.get<string>(keys.exclusive(key));
  const job = earlier && (await engine.ledger.jobIfReadable(earlier.value));
  return job && !hasEnded(job.state) ? key : `${key} ${store}`;
}

async function isForThisLink(machine: Machine, job: Job, request: CheckedRequest): Promise<boolean> {
  const row = (await machine.engine.ledger.job(job.id)) as JobRow;
  if (isSameLink(row, request)) return true;
  return (await isAbandoned(machine, job)) && leadsToSameFile(machine.engine, row, request);
}

/** A runner on another machine or in another container cannot be seen, but a live one keeps writing its row. */
async function isAbandoned({ engine }: Machine, { id, state }: Job): Promise<boolean> {
  const { ports } = engine;
  const runner = await runnerOf(engine, id);
  if (state === 'paused' || !runner) return state === 'paused';
  for (let waitedMs = 0; waitedMs < SILENT_RUNNER_MS; waitedMs += POLL_MS) {
    if (hasDied(engine, runner)) return true;
    if (isVisible(runner.process) || (await runnerOf(engine, id))?.revision !== runner.revision) return false;
    await sleep(ports.clock, POLL_MS);
  }
  return true;
}

async function pauseIfRunning(machine: Machine, id: string): Promise<void> {
  machine.halt(id);
  await machine.engine.control
    .pause(id)
    .catch((error: unknown) => hasCode(error, 'job_conflict') || Promise.reject(error));
}

/** Makes this process the job's runner, unless another is alive and on it. */
export async function takeCharge(machine: Machine, job: Job, changes?: Partial<CheckedRequest>): Promise<string> {
  const { id, state } = job;
  const { engine } = machine;
  machine.obeyTimeout(changes ?? (await engine.ledger.job(id))?.request ?? {});
  const runner = await runnerOf(engine, id);
  const isStopped = (state !== 'queued' && state !== 'running') || (runner !== undefined && hasDied(engine, runner));
  await signAsRunner(engine, id, { byForce: isStopped });
  // A job that was killed while it was ending has only that left to do.
  if (isStopped && !isEnding(job)) await engine.control.startNextRun(id, changes);
  return id;
}

/** Resolves when the job has ended or is paused. If the machinery breaks down it pauses the job, and rejects. */
export async function follow(
  machine: Machine,
  id: string,
  { signal, onProgress, onChange }: FollowOptions,
): Promise<Job> {
  const { control, ledger, ports } = machine.engine;
  const changes = onChange && new ChangeFeed(control, id, onChange);
  try {
    for (let revivedAtMs = ports.clock.now(); ; ) {
      const { notifications } = machine.news;
      await assertNoBreakdown(machine, id);
      if (signal?.aborted) await pauseIfRunning(machine, id);
      const snapshot = await ledger.snapshot(id);
      if (!snapshot) throw jobNotFound(id);
      const job = await (snapshot.job.state === 'paused' ? control.atRest(id) : viewJob(ledger, snapshot));
      await changes?.catchUp(job);
      onProgress?.(job);
      if (snapshot.job.end?.isAnnounced) await tidy(machine, snapshot.job);
      if (snapshot.job.end?.isAnnounced || (job.state === 'paused' && !isEnding(job))) return job;
      // Another process may share the job and die, and then its steps are taken up from here.
      if (ports.clock.now() - revivedAtMs >= RUNNER_BEAT_MS) {
        revivedAtMs = ports.clock.now();
        await revive(control, snapshot);
        await signAsRunner(machine.engine, id);
      }
      if (machine.news.notifications === notifications)
        await machine.news.wait(signal?.aborted ? undefined : signal, POLL_MS);
    }
  } catch (error) {
    const paused = await control.pause(id).catch(() => undefined);
    if (!paused || !isOutage(error)) throw error;
    const advice = `The job is paused and keeps what it has. Run the command again to continue, or discard it with: rangehaul cancel ${id}`;
    const code = error.code === 'disk_full' ? error.code : 'unavailable';
    throw new RangehaulError(code, `${error.message} ${advice}`, { cause: error });
  }
}

/** Throws if a step of this job has broken down, or of an earlier job for the same mirror, which this one waits for. */
async function assertNoBreakdown({ breakdowns, engine: { ledger } }: Machine, id: string): Promise<void> {
  for (const [broken, { error }] of breakdowns) {
    const jobs = broken === id ? [] : await Promise.all([ledger.job(id), ledger.jobIfReadable(broken)]);
    const [own, other] = jobs.map((job) => job && mirrorKey(job));
    if (broken === id || (own && own === other)) throw error;
  }
}

/** So that the job can be resumed from any folder: a path is made absolute, and a pipe is saved to a file. */
async function withLastingSource(request: CheckedRequest, stateDir: string): Promise<CheckedRequest> {
  const field = request.archive === undefined ? 'source' : 'archive';
  const given = request[field];
  if (given === '-') return { ...request, [field]: await spool(process.stdin, stateDir) };
  const path = given && localPathOf(given);
  if (!path) return request;
  const stats = statSync(path);
  const isPipe = !stats.isFile() && !stats.isDirectory();
  return { ...request, [field]: isPipe ? await spool(createReadStream(path), stateDir) : path };
}

/** A release that is a file here must be found from any folder. */
function withLastingRelease(request: CheckedRequest): CheckedRequest {
  return request.locked === undefined ? request : { ...request, locked: localPathOf(request.locked) ?? request.locked };
}
