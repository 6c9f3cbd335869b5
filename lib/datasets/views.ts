// Datasets as users see them. Nothing here holds a secret.
import type { Failure } from '../errors.js';
import type { FileChange, Job, Page, PageRequest } from '../job/job.js';

/** A dataset's fields as they were written, with each `${NAME}` unexpanded. */
export type Definition = Record<string, unknown>;

/** Worst first. */
export const DATASET_STATES = ['failed', 'late', 'stale', 'running', 'new', 'ok'] as const;

export type DatasetState = (typeof DATASET_STATES)[number];

/** Times are in ISO 8601. */
export interface DatasetHealth {
  dataset: string;
  /** A dataset stays `failed` until a run succeeds. */
  state: DatasetState;
  lastSuccess: string | null;
  lastChange: string | null;
  error: Failure | null;
  enabled: boolean;
  /** Whether a run is under way, whatever the state. */
  running: boolean;
  lastAttempt?: string;
  /** It is in the past if the dataset is due. */
  nextRun?: string;
  /** The last run's job. */
  job?: string;
  /** As of the last success. */
  files?: number;
  bytes?: number;
  version?: string;
}

export interface RunOptions {
  /** The run's time, for a backfill. Such a run does not stand in for a scheduled one. */
  date?: string;
  /** Compare, and write nothing: no file, and no status. */
  dryRun?: boolean;
}

export interface DatasetOptions {
  /** By default `rangehaul.yaml`, `.yml` or `.json` in the current folder. */
  file?: string;
  /** By default, all. A dataset that is not enabled runs only if it is named. */
  names?: readonly string[];
}

export interface RunDatasetsOptions extends DatasetOptions, RunOptions {
  /** Only those whose scheduled time has come since their last attempt, or that have never run. */
  due?: boolean;
  /** Pauses the runs that are under way, and starts no more. */
  signal?: AbortSignal;
  /** Called about five times a second for each job. */
  onProgress?: (job: Job) => void;
  onChange?: (change: FileChange, dataset: string) => unknown;
  /** Called as each run ends. */
  onResult?: (result: DatasetResult) => unknown;
  /** Told if a status cannot be written, or `notify` or `ping` cannot be reached. By default `onWarning` is. */
  onReportFailure?: (message: string) => void;
}

export interface DatasetResult {
  dataset: string;
  /** Absent if the run could not start, or an outage stopped it. */
  job?: Job;
  /** Why the run has not succeeded, unless it was paused. */
  error?: Failure;
  /** After the run. */
  health: DatasetHealth;
}

export interface DatasetView extends DatasetHealth {
  definition: Definition;
  /** The deployment itself declares it, so it cannot be changed or removed through the API. */
  declared?: boolean;
}

/** What can be done with a deployment's datasets, behind the API or through it. */
export interface Datasets {
  /** By name. */
  list(page?: PageRequest): Promise<Page<DatasetView>>;
  get(name: string): Promise<DatasetView>;
  /** Under `dryRun` it only checks. */
  put(name: string, definition: unknown, options?: { dryRun?: boolean }): Promise<DatasetView>;
  /** Gives the dataset as it was. Its files stay, and a run that is under way goes on. */
  remove(name: string): Promise<DatasetView>;
  /** Starts a run, or gives the job of the one that is under way, and resumes that if it is paused. */
  run(name: string, options?: RunOptions & { idempotencyKey?: string }): Promise<Job>;
}
