import { type Clock, sleep } from '../clock.js';
import { type Failure, invalidField, RangehaulError } from '../errors.js';
import { dueSteps, isRunning } from '../job/due.js';
import { badPage, MAX_PAGE, pageOfChanges, pageOfFiles } from '../job/file-pages.js';
import {
  type FileChange,
  type FileState,
  hasEnded,
  type Job,
  type JobFile,
  type JobPage,
  type JobQuery,
  type Jobs,
  type Page,
  type PageRequest,
  type SubmitOptions,
} from '../job/job.js';
import { JobIds } from '../job/job-ids.js';
import { isHeld, type Presence } from '../job/leases.js';
import { jobNotFound, keys, Ledger, type Snapshot } from '../job/ledger.js';
import { withoutDates } from '../job/placeholders.js';
import type { Log, Queue, Table, Tasks } from '../job/ports.js';
import type { ActiveRow, JobRow, Listing } from '../job/records.js';
import type { CheckedRequest } from '../job/request.js';
import { checkRequest } from '../job/request-schema.js';
import { shortHash, UnreadableRow } from '../job/rows.js';
import { isMirror, mirrorKey } from '../job/source-identity.js';
import { fieldThatDeletes } from '../job/versioned-request.js';
import { viewJob } from '../job/views.js';
import { formatDuration, SECOND } from '../units.js';
import { assertMayBeInsecure } from './insecure-hosts.js';
import { permitCount, scarceQuota } from './permits.js';
import { shardCount } from './plan.js';
import type { Profile } from './profile.js';

const JOB_ID = /^[\da-z]{8,32}$/;
/** How long a call waits for the finalizer, or for a paused job's steps to stop, so that its answer is usually final. */
const CLOSE_WAIT_MS = 8 * SECOND;

export interface ControlOptions {
  table: Table;
  queue: Queue;
  clock: Clock;
  profile: Profile;
  presence?: Presence;
  /** Only the sweeper needs them. */
  tasks?: Tasks;
  log?: Pick<Log, 'warn'>;
  /** Only where a job needs a process of its own: whether that has died. */
  isInterrupted?: (job: JobRow) => Promise<boolean>;
  /** Why a request may not delete here, and how to allow it. Without this it may. */
  deleteRefusal?: string;
  /** The only hosts for which a request may be `insecure`. Without this it may for any. */
  insecureHosts?: readonly string[];
  /** How many functions the account may run at once, if that is known. It is asked as each run of a job begins. */
  concurrencyQuota?: () => Promise<number | undefined>;
  /** Gives the full location that `to` names, or refuses it or the request's source. Only `submit` needs it. */
  resolveDestination?: (to: string | undefined, request: Omit<CheckedRequest, 'to'>) => string | Promise<string>;
}

/** Starts, shows and steers jobs. It touches only the ledger and the queue. */
export class JobControl implements Jobs {
  readonly ledger: Ledger;
  readonly options: ControlOptions;

  constructor(options: ControlOptions) {
    this.options = options;
    this.ledger = new Ledger(options.table, options.clock, (message) => options.log?.warn(message, {}));
  }

  async check(input: unknown): Promise<CheckedRequest> {
    const request = checkRequest(input, this.options.clock.now());
    const to = (await this.options.resolveDestination?.(request.to, request)) ?? request.to;
    const deleting = fieldThatDeletes(request);
    if (deleting && this.options.deleteRefusal) throw invalidField(deleting, this.options.deleteRefusal);
    if (this.options.insecureHosts) assertMayBeInsecure(request, this.options.insecureHosts);
    if (to === undefined) throw invalidField('to', 'Say where the files go.');
    return { ...request, to };
  }

  async submit(input: unknown, options: SubmitOptions = {}): Promise<Job> {
    const checked = await this.check(input);
    return this.start(checked, options, withoutDates(checked, input));
  }

  /** Submits a request that `check` has given. A repeated idempotency key must come with the same `identity`. */
  async start(checked: CheckedRequest, options: SubmitOptions, identity: object = checked): Promise<Job> {
    const { clock, profile } = this.options;
    const id = await new JobIds(this.ledger, clock).for(identity, options);
    if (!(await this.ledger.job(id))) {
      const { files, ...request } = checked;
      const givenFiles = files && shortHash(JSON.stringify(files));
      // The job's own row comes last: whatever dies before it, nothing has started.
      const [quota] = await Promise.all([
        this.options.concurrencyQuota?.().then(scarceQuota),
        givenFiles && this.ledger.createLarge(keys.given(id, givenFiles), files),
        this.#markActive({ id, request, givenFiles }, 1),
        options.dataset !== undefined && this.ledger.put(keys.index(id, options.dataset), id),
      ]);
      const job: JobRow = {
        id,
        request,
        givenFiles,
        createdAtMs: clock.now(),
        state: 'queued',
        run: 1,
        lanes: Math.min(shardCount(request, profile), permitCount({ quota })),
        quota,
        listing: { isDone: false, batches: 0, files: 0, bytes: 0, warnings: [], warningCount: 0 },
        callbackToken: options.callbackToken,
        schedule: options.schedule,
        dataset: options.dataset,
        masks: options.masks,
        store: options.store,
      };
      if (await this.ledger.put(keys.job(id), job)) return this.#wake(id);
    }
    return this.get(id);
  }

  async get(id: string): Promise<Job> {
    return this.#view(await this.#snapshot(id));
  }

  /** `limit` is how many jobs are looked at, so under `state` a page may be short, or empty. */
  async list({ next, limit = 50, dataset, state }: JobQuery = {}): Promise<JobPage> {
    if (next !== undefined && !JOB_ID.test(next)) throw badPage();
    const after = next && keys.index(next).sort;
    const wanted = Math.min(limit, MAX_PAGE);
    const rows = await this.ledger.index({ after, descending: true, limit: wanted + 1 }, dataset);
    const ids = rows.map(({ value }) => value);
    const unreadable: string[] = [];
    const view = async (id: string): Promise<Job | undefined> => {
      try {
        const snapshot = await this.ledger.snapshot(id);
        return snapshot && (state ?? snapshot.job.state) === snapshot.job.state
          ? await this.#view(snapshot)
          : undefined;
      } catch (error) {
        if (!(error instanceof UnreadableRow)) throw error;
        unreadable.push(id);
        return undefined;
      }
    };
    const items = (await Promise.all(ids.slice(0, wanted).map(view))).filter((job) => job !== undefined);
    return {
      items,
      ...(unreadable.length > 0 && { unreadable: unreadable.sort().reverse() }),
      ...(ids.length > wanted && { next: ids[wanted - 1] }),
    };
  }

  async files(id: string, page: PageRequest & { state?: FileState } = {}): Promise<Page<JobFile>> {
    return pageOfFiles(this.ledger, (await this.#snapshot(id)).job, page);
  }

  async changes(id: string, page: PageRequest = {}): Promise<Page<FileChange>> {
    return pageOfChanges(this.ledger, (await this.#snapshot(id)).job, page);
  }

  async pause(id: string): Promise<Job> {
    await this.#snapshot(id);
    const job = await this.ledger.changeJob(id, (row) => (isRunning(row) ? { ...row, state: 'paused' } : undefined));
    if (job.state !== 'paused' || job.ending) throw conflict(job, 'paused');
    return this.atRest(id);
  }

  /** Gives a paused job once its steps have stopped, since until then they add to what it keeps. */
  async atRest(id: string): Promise<Job> {
    await this.#until(id, async (snapshot) => snapshot.job.state !== 'paused' || !(await this.#isBusy(snapshot)));
    return this.get(id);
  }

  async resume(id: string): Promise<Job> {
    const { job } = await this.#untilClosed(id);
    return isRunning(job) ? this.#wake(id) : this.startNextRun(id);
  }

  /**
   * Also for a running job, whose process is known to have died. `changes` are for settings that may differ from run
   * to run, such as a new token or more connections.
   */
  async startNextRun(id: string, changes: Partial<CheckedRequest> = {}): Promise<Job> {
    const { clock, profile } = this.options;
    const { job } = await this.#snapshot(id);
    if (hasGivenUpDraft(job))
      throw new RangehaulError(
        'job_conflict',
        `Job ${id} may no longer write to its version. Submit its request again.`,
      );
    const canResume = (row: JobRow): boolean => (row.state === 'failed' || !row.ending) && !hasGivenUpDraft(row);
    if (!canResume(job)) throw conflict(job, 'resumed');
    if (clock.now() - job.createdAtMs > profile.maxJobAgeMs) {
      const age = formatDuration(profile.maxJobAgeMs);
      throw new RangehaulError('job_conflict', `Job ${id} is more than ${age} old. Submit its request again.`);
    }
    await this.#nextRun(job, canResume, { request: changes });
    return this.#wake(id);
  }

  /** For the finalizer, once it has deleted what was in the way of the job's failed files. */
  async retryUnblocked(job: JobRow): Promise<void> {
    await this.#nextRun(job, ({ end }) => !end, { listing: { unblockedInRun: job.run + 1 } });
    await this.#wake(job.id);
  }

  async #nextRun(
    job: JobRow,
    canResume: (row: JobRow) => boolean,
    changes: { request?: Partial<CheckedRequest>; listing?: Partial<Listing> },
  ): Promise<void> {
    const [quota] = await Promise.all([this.options.concurrencyQuota?.(), this.#markActive(job, job.run + 1)]);
    await this.ledger.changeJobInRun(job, (row) => {
      if (!canResume(row)) return undefined;
      const { end, ending, callbackToken, listing, ...rest } = row;
      const relisting = listing.error && { isDone: false, error: undefined, cursor: undefined };
      return {
        ...rest,
        request: { ...row.request, ...changes.request },
        state: 'running',
        run: row.run + 1,
        quota: scarceQuota(quota ?? row.quota),
        resumedAtMs: this.options.clock.now(),
        listing: {
          ...listing,
          ...relisting,
          ...changes.listing,
          mustRecheck: isMirror(row.request) && !row.request.dryRun,
        },
        callbackToken: end?.isAnnounced ? undefined : callbackToken,
      };
    });
  }

  async cancel(id: string): Promise<Job> {
    const { job } = await this.#snapshot(id);
    if (hasEnded(job.state) && job.state !== 'cancelled') throw conflict(job, 'cancelled');
    await this.#end(id, { isCancelled: true });
    return viewJob(this.ledger, await this.#untilClosed(id));
  }

  /** Ends a job that cannot go on. */
  async fail(id: string, error: Failure): Promise<void> {
    await this.#end(id, { error });
  }

  async #end(id: string, ending: NonNullable<JobRow['ending']>): Promise<void> {
    await this.ledger.changeJob(id, (job) =>
      job.ending ? undefined : { ...job, ending: { ...ending, atMs: this.options.clock.now() } },
    );
    await this.#wake(id);
  }

  async #view(snapshot: Snapshot): Promise<Job> {
    const { job } = snapshot;
    const needsProcess = isRunning(job) || (job.ending !== undefined && !job.end);
    return viewJob(this.ledger, snapshot, { interrupted: needsProcess && (await this.options.isInterrupted?.(job)) });
  }

  async #wake(id: string): Promise<Job> {
    const snapshot = await this.#snapshot(id);
    const steps = dueSteps(snapshot);
    if (steps.length > 0) await this.options.queue.send(steps);
    return viewJob(this.ledger, snapshot);
  }

  #untilClosed(id: string): Promise<Snapshot> {
    return this.#until(id, ({ job: { ending, end } }) => !ending || end?.isAnnounced === true);
  }

  async #until(id: string, isReady: (snapshot: Snapshot) => boolean | Promise<boolean>): Promise<Snapshot> {
    const { clock, profile } = this.options;
    const longestStepMs = profile.heartbeatMs / 8;
    for (let waitedMs = 0, stepMs = 10; ; waitedMs += stepMs, stepMs = Math.min(longestStepMs, stepMs * 2)) {
      const snapshot = await this.#snapshot(id);
      if (waitedMs >= CLOSE_WAIT_MS || (await isReady(snapshot))) return snapshot;
      await sleep(clock, stepMs);
    }
  }

  /** Whether any step is running, a worker's included. */
  async #isBusy({ job, shards, leases }: Snapshot): Promise<boolean> {
    const { clock, presence } = this.options;
    const isAnyHeld = (all: Snapshot['leases']): boolean =>
      [...all.values()].some((lease) => isHeld(lease, clock.now(), presence));
    if (isAnyHeld(leases)) return true;
    const hasWorkers = async (file: number): Promise<boolean> => {
      const row = (await this.ledger.file(job.id, file))?.value;
      return row?.state === 'planned' && isAnyHeld(await this.ledger.slots(job.id, file, row.attempt));
    };
    return (await Promise.all(shards.flatMap(({ fannedOut }) => fannedOut.map(hasWorkers)))).includes(true);
  }

  async #snapshot(id: string): Promise<Snapshot> {
    const snapshot = JOB_ID.test(id) ? await this.ledger.snapshot(id) : undefined;
    if (!snapshot) throw jobNotFound(id);
    return snapshot;
  }

  async #markActive(job: Pick<JobRow, 'id' | 'request' | 'givenFiles'>, run: number): Promise<void> {
    const active: ActiveRow = {
      job: job.id,
      run,
      progress: 0,
      sinceMs: this.options.clock.now(),
      mirror: mirrorKey(job),
    };
    await this.ledger.update(keys.active(job.id, run), () => active);
  }
}

/** It has been published, or a later job has taken it over. */
function hasGivenUpDraft({ draftHeir, request, end }: JobRow): boolean {
  return (
    draftHeir !== undefined || (request.draft !== undefined && end?.version !== undefined && end.error !== undefined)
  );
}

function conflict({ id, state }: JobRow, action: string): RangehaulError {
  const why = hasEnded(state) ? `it has ${state === 'cancelled' ? 'been cancelled' : state}` : 'it is ending';
  return new RangehaulError('job_conflict', `Job ${id} cannot be ${action}: ${why}.`);
}
