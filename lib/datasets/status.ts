// How a dataset's runs have gone, and how each start and end changes that. These shapes are stored data.

import * as z from 'zod/mini';
import type { Failure } from '../errors.js';
import { hasChangedAnything, type Job } from '../job/job.js';
import { withFieldNames } from '../job/option-names.js';

const time = z.iso.datetime();
const count = z.optional(z.int().check(z.nonnegative()));

export const statusSchema = z.object({
  /** When the dataset was first seen. */
  since: time,
  /** It grows with every change, whatever the clocks of the machines that make them say. */
  updatedAt: time,
  /** The last run. One that failed before it had a job has none. */
  run: z.optional(
    z.object({
      job: z.optional(z.string()),
      /** Runs with the same key ask for the same thing, so one may join the other. */
      key: z.optional(z.string()),
      /** It is for another date, and so does not stand in for a scheduled run. */
      isBackfill: z.optional(z.boolean()),
      startedAt: time,
      endedAt: z.optional(time),
    }),
  ),
  /** When the last run began that was not for another date. */
  lastAttempt: z.optional(time),
  lastSuccess: z.optional(time),
  lastChange: z.optional(time),
  /** As of the last success. */
  files: count,
  bytes: count,
  version: z.optional(z.string()),
  /** Of the last run that has ended, but a backfill leaves that of any other run. */
  error: z.optional(z.object({ code: z.string(), message: z.string() })),
  isBackfillError: z.optional(z.boolean()),
  /** The trouble that `notify` last heard of, until it has heard of the recovery. */
  alert: z.optional(z.enum(['failed', 'stale'])),
});

export type Status = Omit<z.infer<typeof statusSchema>, 'error'> & { error?: Failure };
export type Run = NonNullable<Status['run']>;

export const INTERRUPTED: Failure = {
  code: 'gave_up',
  message: 'The last run was interrupted. Run it again to continue.',
};

export const isoTime = (atMs: number): string => new Date(atMs).toISOString();

export function isOpen(status: Status | undefined): boolean {
  return status?.run !== undefined && status.run.endedAt === undefined;
}

/** @param attemptAt Left out for a run of another date, which does not stand in for a scheduled one. */
export function afterStart(status: Status, run: Run, attemptAt: string | undefined): Status {
  const isBackfill = attemptAt === undefined || undefined;
  return { ...status, run: { ...run, isBackfill }, lastAttempt: attemptAt ?? status.lastAttempt };
}

/** @param error Of the last run, or nothing if it has succeeded. */
export function withError(status: Status, error: Failure | undefined): Status {
  const isBackfill = status.run?.isBackfill;
  if (isBackfill && status.error && !status.isBackfillError) return status;
  return { ...status, error, isBackfillError: error && isBackfill };
}

/** A job that has been resumed ends more than once, and its last end counts. */
export function afterJob(status: Status, job: Job, request: { versioned?: boolean }): Status {
  const { run } = status;
  const { endedAt, state, changes, files, bytes, version } = job;
  if (run?.job !== job.id || run.endedAt === endedAt) return status;
  const ended = {
    ...status,
    run: { ...run, endedAt },
    lastChange: endedAt && hasChangedAnything(job, request) ? endedAt : status.lastChange,
  };
  if (endedAt === undefined) return ended;
  if (state !== 'succeeded') return withError(ended, failureOf(job));
  const fileCount = changes ? changes.added + changes.updated + changes.unchanged : files.done + files.skipped;
  return withError({ ...ended, lastSuccess: endedAt, files: fileCount, bytes: bytes.done, version }, undefined);
}

/** For a run that cannot go on, though its job has not ended. */
export function afterFailure(status: Status, error: Failure, endedAt: string): Status {
  const { startedAt = endedAt, isBackfill } = status.run ?? {};
  return withError({ ...status, run: { startedAt, endedAt, isBackfill } }, error);
}

export function failureOf({ id, state, error }: Job): Failure | undefined {
  return state === 'cancelled'
    ? { code: 'gave_up', message: `Job ${id} was cancelled. Run the dataset again.` }
    : error && { ...error, message: withFieldNames(error.message) };
}
