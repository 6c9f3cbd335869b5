// Jobs and files as users see them. Nothing here holds a secret.
import type { Failure } from '../errors.js';
import type { Masks } from './masks.js';

export const JOB_STATES = ['queued', 'running', 'paused', 'succeeded', 'failed', 'cancelled'] as const;
export type JobState = (typeof JOB_STATES)[number];

export const FILE_STATES = ['queued', 'running', 'done', 'skipped', 'failed', 'cancelled'] as const;
export type FileState = (typeof FILE_STATES)[number];

export const CHANGES = ['added', 'updated', 'unchanged', 'gone'] as const;
export type Change = (typeof CHANGES)[number];

/** A gone file is one that the source no longer lists. The deleted are among the gone. */
export type Changes = Record<Change | 'deleted', number>;

export interface FileChange {
  path: string;
  change: Exclude<Change, 'unchanged'>;
  /** Absent in a dry run if neither the source nor the origin has given it. */
  size?: number;
  reason: string;
  /** Under `layout` or `unpack`: the source's path for it, or for its archive. */
  sourcePath?: string;
  /** Only in a dry run: what the holes of `match` have matched. */
  holes?: Record<string, string>;
  /** Its former path, if it is copied inside the destination and not fetched. */
  copiedFrom?: string;
}

export interface Job {
  id: string;
  /** The dataset that it is a run of. */
  dataset?: string;
  state: JobState;
  /** It has been cancelled or has failed, and is being cleaned up. Its state is final only after that. */
  stopping?: boolean;
  /** It has every file, and is deleting, publishing or recording. That can still fail, but it cannot be paused. */
  finishing?: boolean;
  /** On one machine: the process that ran it has died. Whatever its state says, nothing happens until it is resumed. */
  interrupted?: boolean;
  /** What is being fetched, without credentials or query. */
  from: string;
  to: string;
  createdAt: string;
  endedAt?: string;
  /** Totals grow while the source is still being listed. */
  files: { total: number; done: number; skipped: number; failed: number };
  /** `done` includes skipped files. While the job is stopped, it counts only what has been kept. */
  bytes: { total: number; done: number; skipped: number };
  /** How the source differs from what the destination held. A failed file is in none of these. */
  changes?: Changes;
  /** How many of the skipped files the source does not have. */
  missing?: number;
  /** Nothing is written, and every file counts as skipped. */
  dryRun?: boolean;
  /** How many files that had been stored before were fetched again, by reason. */
  refetched?: Record<string, number>;
  /** How many files had neither a checksum nor a length to be checked against. */
  unverified?: number;
  /** How many of those are no news: an earlier run left the file unverified or, for a new file, another of its source. */
  knownUnverified?: number;
  /** Where the job's release is, if it succeeded and changed something. */
  release?: string;
  /** Under `versioned` or `rollback`: the version that readers now see. It is a new one if there is a `release`. */
  version?: string;
  /** The later job that cancelled this one, and took over its finished parts. */
  supersededBy?: string;
  /** What it last had to wait for in this run, such as a host that is down. Gone once the job has ended. */
  lastWait?: { at: string; message: string };
  /** On a stack with `longStreams`: the files and archives that were too long for Lambda. The first 20. */
  tasks?: JobTask[];
  /** How many warnings there are: on the source, and on its files. Each needs action, or is new in this run. */
  warningCount?: number;
  /** Warnings on the source as a whole; the first 20. */
  warnings?: string[];
  /** Like `warningCount` and `warnings`, for those that need no action and that an earlier run has said. */
  noteCount?: number;
  notes?: string[];
  error?: Failure;
}

export const TASK_STATES = ['waiting', 'starting', 'running', 'ended'] as const;

export interface JobTask {
  /** The file, or the archive. */
  name: string;
  state: (typeof TASK_STATES)[number];
  /** How long it has run on tasks that have stopped. */
  seconds: number;
  /** When the task that is running began. */
  since?: string;
}

/** A file as the origin sent it, before it was decompressed. */
export interface Sent {
  size?: number;
  /** The publisher's checksum or, where there is none, the CRC-32 of what came. */
  checksum?: string;
}

export interface JobFile {
  /** Relative to the job's folder. */
  path: string;
  /** Without credentials or query. */
  url: string;
  state: FileState;
  size?: number;
  /** The publisher's checksum or, where there is none, the CRC-32 of what was stored. */
  checksum?: string;
  /** What the stored bytes were checked against. */
  verified?: 'checksum' | 'size' | 'none';
  /** Only for a file that was decompressed. `verified` is then about these bytes, and `checksum` is a CRC-32. */
  sent?: Sent;
  change?: Change;
  /** It is skipped because the source does not have it. */
  missing?: boolean;
  /** Why it was fetched. */
  reason?: string;
  /** Such as a mirror that was dropped, or a name that had to change. */
  warnings?: string[];
  /** Warnings that need no action, and that an earlier run has said. */
  notes?: string[];
  error?: Failure;
}

/** One version of a versioned destination. */
export interface PublishedVersion {
  version: string;
  /** The pointer names it. */
  current: boolean;
  files?: number;
  bytes?: number;
  /** Its manifest is gone or damaged, so there are no `files` and `bytes`. */
  missing?: boolean;
}

export interface Page<T> {
  items: T[];
  /** Pass this back for the next page. A page can be empty and still have one. */
  next?: string;
}

export interface JobPage extends Page<Job> {
  /** The ids of the jobs that are left out, because they are damaged or a newer release has written them. */
  unreadable?: string[];
}

export interface PageRequest {
  next?: string;
  limit?: number;
}

export interface JobQuery extends PageRequest {
  dataset?: string;
  state?: JobState;
}

export interface SubmitOptions {
  /** A second submission with this key gives the first job. With another request it is a `job_conflict`. */
  idempotencyKey?: string;
  /** While a job with this key has not ended, a submission gives that job and starts nothing. */
  exclusiveKey?: string;
  /** Under `exclusiveKey`, this job counts as ended. */
  supersedes?: string;
  /** Which S3 store the destination is in, where that may differ from job to job. */
  store?: string;
  /** The schedule that the job is a run of. */
  schedule?: string;
  dataset?: string;
  /** For the values of the dataset's variables. */
  masks?: Masks;
  /** Handed to the Events port when the job ends. */
  callbackToken?: string;
}

/** What can be done with jobs, on this machine or through a deployed API alike. */
export interface Jobs {
  /** Validates the request, and starts nothing if it is bad. */
  submit(request: unknown, options?: SubmitOptions): Promise<Job>;
  get(id: string): Promise<Job>;
  /** Newest first. */
  list(query?: JobQuery): Promise<JobPage>;
  files(id: string, page?: PageRequest & { state?: FileState }): Promise<Page<JobFile>>;
  /**
   * The added and updated files in the order listed, and then the gone ones. While the job runs, a page stops at the
   * first unfinished file, and `next` goes on from there.
   */
  changes(id: string, page?: PageRequest): Promise<Page<FileChange>>;
  pause(id: string): Promise<Job>;
  /** Goes on with a paused job, or retries the failed files of a failed one. */
  resume(id: string): Promise<Job>;
  cancel(id: string): Promise<Job>;
}

/** What a versioned job stores is no change to readers unless it is published. */
export function hasChangedAnything({ changes, release }: Job, { versioned }: { versioned?: boolean }): boolean {
  return release !== undefined || (!versioned && changes !== undefined && changes.added + changes.updated > 0);
}

/** No more files will start, and the job's final state is still to come. */
export function isEnding({ stopping, finishing }: Job): boolean {
  return stopping === true || finishing === true;
}

/** It will stay as it is, unless someone resumes it. */
export function isAtRest(job: Job): boolean {
  return hasEnded(job.state) || (job.state === 'paused' && !isEnding(job));
}

export function hasEnded(state: JobState): boolean {
  return state === 'succeeded' || state === 'failed' || state === 'cancelled';
}

export async function* allFiles(jobs: Jobs, id: string, state?: FileState): AsyncGenerator<JobFile> {
  let next: string | undefined;
  do {
    const page = await jobs.files(id, { next, state, limit: 1000 });
    yield* page.items;
    next = page.next;
  } while (next !== undefined);
}
