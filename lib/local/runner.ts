// Starts a job on this machine, or finds it half done, and sees it through.
import { createReadStream, statSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { revive } from '../engine/sweeper.js';
import { hasCode } from '../errors.js';
import { hasEnded, type Job } from '../job/job.js';
import { jobNotFound, keys } from '../job/ledger.js';
import type { CheckedRequest } from '../job/request.js';
import { viewJob } from '../job/views.js';
import { DAY, SECOND } from '../units.js';
import type { Machine } from './machine.js';
import { localPathOf } from './places.js';
import { isSpooled, removeSpoolsBefore, spool } from './spool.js';

const POLL_MS = 200;
/** Another process may share the job and die, and then its steps are taken up from here. */
const REVIVE_MS = 2 * SECOND;
const KEEP_ENDED_MS = 30 * DAY;

export interface FollowOptions {
  /** Pauses the job. */
  signal?: AbortSignal;
  /** Called about five times a second, and once more at the end. */
  onProgress?: (job: Job) => void;
}

/** Gives the id of the job for this request: the unfinished one from an earlier run if there is one, or a new one. */
export async function startOrResume(machine: Machine, input: unknown): Promise<string> {
  const { control } = machine.engine;
  const request = await withLastingSource(await control.check(input), machine.stateDir);
  const { headers, trustHosts, connections, limitRate, partSize, ...essence } = request;
  const path = localPathOf(request.source ?? request.archive ?? '');
  const { size, mtimeMs } = path && !isSpooled(path, machine.stateDir) ? statSync(path) : { size: 0, mtimeMs: 0 };
  const exclusiveKey = JSON.stringify([essence, size, mtimeMs]);
  for (;;) {
    const job = await control.submit(request, { exclusiveKey });
    if (!job.stopping) return takeCharge(machine, job, { headers, trustHosts, connections, limitRate, partSize });
    // It was killed while it was ending. That is finished first, and this run is then a job of its own.
    await follow(machine, job.id, {});
  }
}

/** Makes this process the job's runner, unless another is alive and on it. */
export async function takeCharge(
  machine: Machine,
  { id, state }: Job,
  changes?: Partial<CheckedRequest>,
): Promise<string> {
  const { control, ledger, ports } = machine.engine;
  const isStopped = state !== 'queued' && state !== 'running';
  const runner = await ledger.get<string>(keys.runner(id));
  const hasDied = runner !== undefined && ports.presence?.isGone(runner.value) === true;
  if (!runner || hasDied || isStopped) await ledger.put(keys.runner(id), ports.presence?.id, runner);
  if (hasDied || isStopped) await control.startNextRun(id, changes);
  return id;
}

/** Resolves when the job has ended or is paused. If the machinery breaks down it pauses the job, and rejects. */
export async function follow(machine: Machine, id: string, { signal, onProgress }: FollowOptions): Promise<Job> {
  const { control, ledger, ports } = machine.engine;
  const pause = (): Promise<unknown> =>
    control.pause(id).catch((error: unknown) => hasCode(error, 'job_conflict') || Promise.reject(error));
  try {
    for (let revivedAtMs = ports.clock.now(); ; ) {
      const { notifications } = machine.news;
      const breakdown = machine.breakdowns.get(id);
      if (breakdown) throw breakdown.error;
      if (signal?.aborted) await pause();
      const snapshot = await ledger.snapshot(id);
      if (!snapshot) throw jobNotFound(id);
      const job = await viewJob(ledger, snapshot);
      onProgress?.(job);
      if (snapshot.job.end?.isAnnounced) await tidy(machine, snapshot.job.request, job);
      if (snapshot.job.end?.isAnnounced || (job.state === 'paused' && !job.stopping)) return job;
      if (ports.clock.now() - revivedAtMs >= REVIVE_MS) {
        revivedAtMs = ports.clock.now();
        await revive(control, snapshot);
      }
      if (machine.news.notifications === notifications)
        await machine.news.wait(signal?.aborted ? undefined : signal, POLL_MS);
    }
  } catch (error) {
    await pause().catch(() => {});
    throw error;
  }
}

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

/** There is no sweeper here, so each job that ends clears away a few that ended long ago. */
async function tidy({ engine, table, stateDir }: Machine, request: CheckedRequest, { state }: Job): Promise<void> {
  const { ledger, ports } = engine;
  const input = request.source ?? request.archive;
  if (state !== 'failed' && isSpooled(input, stateDir)) await rm(input, { force: true });
  const beforeMs = ports.clock.now() - KEEP_ENDED_MS;
  for (const { key, value: id } of await ledger.query<string>({ partition: 'jobs', prefix: 'job#', limit: 20 })) {
    const job = await ledger.job(id);
    if (job && job.createdAtMs > beforeMs) return;
    if (!job || !hasEnded(job.state) || (job.end?.atMs ?? 0) > beforeMs) continue;
    await ledger.delete(key);
    await table.drop(keys.job(id).partition);
    await removeSpoolsBefore(stateDir, beforeMs);
  }
}
