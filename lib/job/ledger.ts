import { RangehaulError } from '../errors.js';
import type { Key, Query } from './ports.js';
import {
  type ActiveRow,
  FILES_PER_BATCH,
  type FileRow,
  type FileSpec,
  type JobRow,
  type LeaseRow,
  type ShardRow,
  type UploadRow,
  type WaitRow,
} from './records.js';
import { type Row, Rows, shortHash, sortable } from './rows.js';
import { shardInRun } from './tally.js';
import { TASK_PREFIX, type TaskRow } from './task-rows.js';

const READ_AHEAD = 8;
const DATASETS = 'datasets';

/** Other rows may be forgotten some months after they were last written. */
export const isLasting = ({ partition }: Key): boolean => partition === DATASETS;

export const batchOf = (file: number): number => Math.floor(file / FILES_PER_BATCH);

/** Batches and each attempt's parts have partitions of their own, so that no partition takes a whole job's writes. */
export const keys = {
  job: (job: string): Key => ({ partition: `job#${job}`, sort: 'job' }),
  shard: (job: string, shard: number): Key => ({ partition: `job#${job}`, sort: `lane#${sortable(shard)}` }),
  lease: (job: string, name: string): Key => ({ partition: `job#${job}`, sort: `lease#${name}` }),
  exclusive: (key: string): Key => ({ partition: `exclusive#${shortHash(key)}`, sort: 'key' }),
  idempotent: (key: string): Key => ({ partition: `idempotent#${shortHash(key)}`, sort: 'key' }),
  wait: (job: string): Key => ({ partition: `job#${job}`, sort: 'wait' }),
  /** On one machine: the process that is running the job. */
  runner: (job: string): Key => ({ partition: `job#${job}#runner`, sort: 'runner' }),
  /** On one machine: the flags that a later command for the job needs. */
  flags: (job: string): Key => ({ partition: `job#${job}#runner`, sort: 'flags' }),
  rate: (job: string): Key => ({ partition: `job#${job}#rate`, sort: 'rate' }),
  login: (job: string, run: number, name: string): Key => ({
    partition: `job#${job}#logins`,
    sort: `login#${run}#${shortHash(name)}`,
  }),
  token: (name: string): Key => ({ partition: `token#${name}`, sort: 'token' }),
  given: (job: string, name: string): Key => ({ partition: `job#${job}#given`, sort: name }),
  page: (job: string, name: string, page: number): Key => ({
    partition: `job#${job}#pages#${name}#${page}`,
    sort: 'page',
  }),
  upload: (job: string, name: string): Key => ({ partition: `job#${job}#uploads`, sort: `upload#${name}` }),
  batch: (job: string, batch: number): Key => ({ partition: `job#${job}#batch#${batch}`, sort: 'batch' }),
  file: (job: string, file: number): Key => ({
    partition: `job#${job}#batch#${batchOf(file)}`,
    sort: `file#${sortable(file % FILES_PER_BATCH)}`,
  }),
  part: (job: string, file: number, attempt: number, part: number): Key => ({
    partition: `job#${job}#file#${file}#${attempt}`,
    sort: `part#${sortable(part)}`,
  }),
  slot: (job: string, file: number, attempt: number, slot: number): Key => ({
    partition: `job#${job}#file#${file}#${attempt}`,
    sort: `seat#${slot}`,
  }),
  host: (host: string): Key => ({ partition: `host#${host}`, sort: 'host' }),
  /** A process that has connections to the host. They sort by arrival. */
  holder: (host: string, sinceMs: number, token: string): Key => ({
    partition: `host#${host}`,
    sort: `holder#${Math.floor(sinceMs).toString(36).padStart(9, '0')}${token}`,
  }),
  /** Which steps may run, in an account with a small quota of functions. */
  permits: (): Key => ({ partition: 'permits', sort: 'permits' }),
  /** Which tasks may exist. */
  taskSlots: (): Key => ({ partition: 'tasks', sort: 'slots' }),
  /** A stream that has been measured, and was too long for a function. */
  longStream: (sourceId: string): Key => ({ partition: `long#${sourceId}`, sort: 'stream' }),
  /** When a schedule last changed anything. */
  schedule: (name: string): Key => ({ partition: `schedule#${shortHash(name)}`, sort: 'changed' }),
  /** A deployment's dataset. */
  definition: (name: string): Key => ({ partition: DATASETS, sort: `definition#${name}` }),
  /** How a dataset's runs into one place have gone. */
  status: (name: string, place: string): Key => ({ partition: DATASETS, sort: `status#${name}#${shortHash(place)}` }),
  /** Every job, or those of one dataset, for listing. Ids sort by age. */
  index: (job: string, dataset?: string): Key => ({
    partition: dataset === undefined ? 'jobs' : `jobs#${shortHash(dataset)}`,
    sort: `job#${job}`,
  }),
  /** Jobs for the sweeper. Each run has its own row, so that the end of one cannot remove that of the next. */
  active: (job: string, run: number): Key => ({ partition: 'active', sort: `job#${job}#${sortable(run)}` }),
};

/** A job, its shards and its leases: one query, however many files it has. */
export interface Snapshot {
  job: JobRow;
  shards: ShardRow[];
  /** By sort key. */
  leases: Map<string, LeaseRow>;
  wait?: WaitRow;
  tasks: TaskRow[];
}

export interface BatchFile {
  /** Its number in the job. */
  index: number;
  spec: FileSpec;
  row: Row<FileRow> | undefined;
}

type Paging = Omit<Query, 'partition' | 'prefix'>;

export class Ledger extends Rows {
  async job(id: string): Promise<JobRow | undefined> {
    return (await this.get<JobRow>(keys.job(id)))?.value;
  }

  async changeJob(id: string, change: (job: JobRow) => JobRow | undefined): Promise<JobRow> {
    const job = await this.update<JobRow>(keys.job(id), (stored) => stored && change(stored));
    if (!job) throw jobNotFound(id);
    return job;
  }

  /** Leaves the row alone if the job has since been resumed, so that a late step cannot change the next run. */
  changeJobInRun({ id, run }: JobRow, change: (job: JobRow) => JobRow | undefined): Promise<JobRow> {
    return this.changeJob(id, (row) => (row.run === run ? change(row) : undefined));
  }

  /** For the finalizer's notes to its own later invocations. */
  async noteEnding(job: JobRow, news: JobRow['ending']): Promise<void> {
    await this.changeJobInRun(job, (row) => ({ ...row, ending: { ...row.ending, ...news } }));
  }

  async snapshot(id: string): Promise<Snapshot | undefined> {
    const rows = await this.query({ partition: keys.job(id).partition, prefix: '' });
    const values = new Map(rows.map(({ key, value }) => [key.sort, value]));
    const job = values.get('job') as JobRow | undefined;
    if (!job) return undefined;
    const stored = (shard: number): ShardRow | undefined =>
      values.get(keys.shard(id, shard).sort) as ShardRow | undefined;
    const leases = [...values].filter(([sort]) => sort.startsWith('lease#'));
    return {
      job,
      shards: Array.from({ length: job.lanes }, (_, shard) => shardInRun(job, shard, stored(shard))),
      leases: new Map(leases as [string, LeaseRow][]),
      wait: values.get(keys.wait(id).sort) as WaitRow | undefined,
      tasks: rows.filter(({ key }) => key.sort.startsWith(TASK_PREFIX)).map(({ value }) => value as TaskRow),
    };
  }

  /** For reading a job other than one's own: a damaged row is reported, and gives nothing. */
  async jobIfReadable(id: string): Promise<JobRow | undefined> {
    return (await this.unlessUnreadable(this.snapshot(id)))?.job;
  }

  /** The index of all jobs, or of one dataset's. Each value is an id. */
  index(page: Paging, dataset?: string): Promise<Row<string>[]> {
    return this.query({ partition: keys.index('', dataset).partition, prefix: 'job#', ...page }, ({ sort }) =>
      sort.slice('job#'.length),
    );
  }

  /** A row that cannot be read must not hide its job from the sweeper, whose next note of progress replaces it. */
  active(page: Paging = {}): Promise<Row<ActiveRow>[]> {
    return this.query<ActiveRow>({ partition: keys.active('', 0).partition, prefix: 'job#', ...page }, ({ sort }) => {
      const [, job = '', run] = sort.split('#');
      return { job, run: Number(run), progress: -1, sinceMs: Infinity };
    });
  }

  specs(job: string, batch: number): Promise<FileSpec[] | undefined> {
    return this.getLarge<FileSpec[]>(keys.batch(job, batch));
  }

  async batch(job: string, batch: number): Promise<BatchFile[]> {
    const [specs = [], rows] = await Promise.all([
      this.specs(job, batch),
      this.query<FileRow>({ partition: keys.batch(job, batch).partition, prefix: 'file#' }),
    ]);
    const bySort = new Map(rows.map((row) => [row.key.sort, row]));
    return specs.map((spec, position) => {
      const index = batch * FILES_PER_BATCH + position;
      return { index, spec, row: bySort.get(keys.file(job, index).sort) };
    });
  }

  /** The job's batches in order, read a few ahead. */
  async *batches({ id, listing }: JobRow, from = 0): AsyncGenerator<BatchFile[]> {
    for (let first = from; first < listing.batches; first += READ_AHEAD) {
      const count = Math.min(READ_AHEAD, listing.batches - first);
      yield* await Promise.all(Array.from({ length: count }, (_, step) => this.batch(id, first + step)));
    }
  }

  /** The values at consecutive keys, up to the first that has none. The more there are, the further it reads ahead. */
  async *sequence<T>(keyOf: (number: number) => Key): AsyncGenerator<T> {
    for (let first = 0, count = 1; ; first += count, count = Math.min(READ_AHEAD, first)) {
      for (const value of await Promise.all(
        Array.from({ length: count }, (_, n) => this.getLarge<T>(keyOf(first + n))),
      )) {
        if (value === undefined) return;
        yield value;
      }
    }
  }

  async spec(job: string, file: number): Promise<FileSpec> {
    const spec = (await this.specs(job, batchOf(file)))?.[file % FILES_PER_BATCH];
    if (!spec) throw new RangehaulError('internal', `The ledger has no file ${file} in job ${job}.`);
    return spec;
  }

  /** The job's open uploads, or only those whose name has this prefix. */
  uploads(job: string, prefix = ''): Promise<Row<UploadRow>[]> {
    const { partition, sort } = keys.upload(job, prefix);
    return this.query<UploadRow>({ partition, prefix: sort });
  }

  /** The workers' leases, by sort key. */
  async slots(job: string, file: number, attempt: number): Promise<Map<string, LeaseRow>> {
    const rows = await this.query<LeaseRow>({ partition: keys.slot(job, file, attempt, 0).partition, prefix: 'seat#' });
    return new Map(rows.map(({ key, value }) => [key.sort, value]));
  }

  file(job: string, file: number): Promise<Row<FileRow> | undefined> {
    return this.get<FileRow>(keys.file(job, file));
  }
}

export function jobNotFound(id: string): RangehaulError {
  return new RangehaulError('job_not_found', `There is no job ${id.slice(0, 64)}. List the jobs to find its id.`);
}
