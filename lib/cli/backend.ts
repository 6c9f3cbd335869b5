// Where a command's jobs run: on this machine, or behind an API.

import type { ApiConnected } from '../aws/api-client.js';
import { sleep, systemClock } from '../clock.js';
import { invalidField, RangehaulError } from '../errors.js';
import { ChangeFeed } from '../job/change-feed.js';
import { isAtRest, type Job, type Jobs } from '../job/job.js';
import { withDateFixed } from '../job/placeholders.js';
import type { SourceFile } from '../job/request.js';
import { checkRequest } from '../job/request-schema.js';
import { sourceOf } from '../job/source-identity.js';
import { loginHeaders } from '../local/network.js';
import { withMachine } from '../local/open-machine.js';
import { lastingLabel, localPathOf } from '../local/places.js';
import { type FollowOptions, follow, startOrResume, takeCharge } from '../local/runner.js';
import { redactLocation, withoutSignature } from '../origin/url.js';
import type { WarningMeaning } from '../sources/source.js';
import { SECOND } from '../units.js';
import { type Flags, headersOf, machineOptions } from './flags.js';
import { rememberFlags } from './job-flags.js';
import { say, type Terminal, warn } from './terminal.js';

export interface Backend {
  jobs: Jobs;
  /** What must follow a job's id on the command line, to reach the job again. */
  address: string;
  start(request: Record<string, unknown>): Promise<string>;
  resume(id: string): Promise<void>;
  /** Resolves when the job has ended or is paused. */
  follow(id: string, options: FollowOptions): Promise<Job>;
}

const IN_SECRET = "on a stack put it in the host's secret";
/** Flags that a request has no field for, and where a stack takes each. */
const SET_AT_THE_SERVER = {
  oauth: IN_SECRET,
  cert: IN_SECRET,
  key: IN_SECRET,
  identity: IN_SECRET,
  s3Addressing: 'to a stack as a prop',
} satisfies Partial<Record<keyof Flags, string>>;

export const isRemote = ({ stack, api }: Flags): boolean => (stack ?? api) !== undefined;

/** For a command that runs its jobs on this machine. */
export function assertAttached({ detach }: Flags): void {
  if (detach)
    throw invalidField('detach', 'It needs --stack or --api. On this machine a job runs only while its command does.');
}

export async function withBackend<T>(
  flags: Flags,
  terminal: Terminal,
  use: (backend: Backend) => Promise<T>,
): Promise<T> {
  if (isRemote(flags)) return use(await remoteBackend(flags, terminal));
  assertAttached(flags);
  return withMachine(await machineOptions(flags, terminal), terminal.env, (machine) => {
    const { control, ledger } = machine.engine;
    const remembering = (id: string): Promise<string> => rememberFlags(ledger, id, flags).then(() => id);
    return use({
      jobs: control,
      address: '',
      start: async (request) => remembering(await startOrResume(machine, request, terminal.signal)),
      resume: async (id) => void (await remembering(await takeCharge(machine, await control.get(id)))),
      follow: (id, options) => follow(machine, id, options),
    });
  });
}

/** The client of the API that `--stack` or `--api` names. */
export async function connect(flags: Flags, terminal: Terminal): Promise<ApiConnected> {
  const { stack, api } = flags;
  for (const [field, place] of Object.entries(SET_AT_THE_SERVER)) {
    if (flags[field as keyof Flags] === undefined) continue;
    throw invalidField(field, `It cannot be sent with --stack or --api. Give it to \`rangehaul serve\`, or ${place}.`);
  }
  const { connectToApi } = await import('../aws/api-client.js');
  const longRetry = { signal: terminal.signal, onWait: (message: string): void => warn(terminal, message) };
  return connectToApi({ stack, api, longRetry }, terminal.env);
}

export async function remoteBackend(flags: Flags, terminal: Terminal): Promise<Backend & { jobs: ApiConnected }> {
  const { stack, api, profile, endpointUrl, user } = flags;
  const jobs = await connect(flags, terminal);
  const address = Object.entries({ stack, api, profile, 'endpoint-url': endpointUrl })
    .map(([flag, value]) => (value === undefined ? '' : ` --${flag} ${value}`))
    .join('');
  return {
    jobs,
    address,
    async start(request) {
      const headers = user === undefined ? request.headers : { ...headersOf(flags), ...loginHeaders(user) };
      const { id } = await jobs.submit(await withListInline({ ...request, headers }, flags, terminal));
      // The job outlives this command, however that ends, and can be reached only by its id.
      if (!flags.quiet && !flags.detach) say(terminal, `Job ${id} has started.`);
      return id;
    },
    resume: async (id) => void (await jobs.resume(id)),
    follow: (id, options) =>
      poll(jobs, id, options, (message) => flags.quiet || warn(terminal, message)).catch((error: unknown) => {
        if (!(error instanceof RangehaulError) || error.code === 'job_not_found') throw error;
        const message = `${error.message} The job is still running. To check on it, run: rangehaul status ${id}${address}`;
        // An interrupted command prints no error, and its user would take the job for paused.
        if (terminal.signal.aborted) warn(terminal, message);
        throw new RangehaulError(error.code, message, { cause: error });
      }),
  };
}

async function poll(
  jobs: Jobs,
  id: string,
  { signal, onProgress, onChange }: FollowOptions,
  onWait: (message: string) => void,
): Promise<Job> {
  const changes = onChange && new ChangeFeed(jobs, id, onChange);
  let toldAt: string | undefined;
  for (let waitMs = 100; ; waitMs = Math.min(SECOND, 2 * waitMs)) {
    const isInterrupted = signal?.aborted;
    const job = isInterrupted ? await jobs.pause(id).catch(() => jobs.get(id)) : await jobs.get(id);
    await changes?.catchUp(job);
    if (job.lastWait && job.lastWait.at !== toldAt) onWait(job.lastWait.message);
    toldAt = job.lastWait?.at;
    onProgress?.(job);
    if (isAtRest(job) || isInterrupted) return job;
    await sleep(systemClock, waitMs, signal).catch(() => {});
  }
}

/** An API cannot read this machine's files or run its plugins, so such a source is listed here and sent as `files`. */
async function withListInline(given: Record<string, unknown>, flags: Flags, terminal: Terminal): Promise<unknown> {
  const checked = checkRequest(given);
  const { source } = checked;
  if (source === undefined || !(source === '-' || localPathOf(source) || flags.plugin)) return given;
  const request = withDateFixed(given, checked);
  const { listed } = await import('../local/preview.js');
  // Only the API knows which warnings an earlier run gave, so --quiet drops all that are given once.
  const onSourceWarning = (message: string, { once }: WarningMeaning = {}): void => {
    if (!(once && flags.quiet)) warn(terminal, message);
  };
  const options = { ...(await machineOptions(flags, terminal)), onSourceWarning, signal: terminal.signal };
  const files: SourceFile[] = [];
  // Names are left to the API, which has the record. The first file goes too, since its host is the headers'.
  for await (const { file, isWanted } of listed({ ...request, to: 's3://bucket/' }, options, terminal.env)) {
    const { url, path, size, checksum, headers, mirrors, pieces, columns, failure, skipReason } = file;
    if (!isWanted && (failure || files.length > 0)) continue;
    if (failure)
      throw new RangehaulError(
        failure.code,
        `${path ?? redactLocation(url)} cannot be sent to the API: ${failure.message}`,
      );
    if (skipReason) warn(terminal, `${path} is left out: ${skipReason}`);
    else files.push({ url, path, size, checksum, headers, mirrors, pieces, columns });
  }
  const { source: _, format, baseUrl, encoding, columns, items, next, nextParam, sidecarChecksums, ...rest } = request;
  const address = localPathOf(source) ?? source;
  return {
    ...rest,
    files,
    label: lastingLabel(checked, given) ?? (sourceOf({ source: address }) && withoutSignature(address)),
  };
}
