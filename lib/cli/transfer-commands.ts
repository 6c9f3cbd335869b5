// get, sync, extract and resume: the commands that run a job and follow it.

import { invalidField, RangehaulError } from '../errors.js';
import { isS3 } from '../job/destination.js';
import type { FileChange } from '../job/job.js';
import { checkRequest } from '../job/request-schema.js';
import { withChecksumRead } from '../local/checksum-file.js';
import { type Backend, isRemote, withBackend } from './backend.js';
import { changeLine } from './file-lines.js';
import { withJobInItsStore } from './find-job.js';
import { type Flags, requestFields } from './flags.js';
import type { Input } from './hints/inputs.js';
import { withLogin, withPassword } from './login.js';
import { Progress } from './progress.js';
import { summarize } from './summary.js';
import { EXIT, print, printJson, say, type Terminal, warn } from './terminal.js';

/** aria2 follows a Metalink, and `get` stores it. */
const LIST_NAME = /(\.meta4|\.metalink|\burls?\.txt)(\?|$)/i;
/** How rclone and scp name a place that is not on this machine. */
const REMOTE_NAME = /^[a-z][\w@.-]+:(?!\/\/)/i;

export async function transfer(
  kind: Input['kind'],
  address: string,
  to: string | undefined,
  flags: Flags,
  terminal: Terminal,
): Promise<number> {
  if (flags.output !== undefined && to !== undefined)
    throw invalidField('output', 'The destination is given twice. For a name in a folder, write -o FOLDER/NAME alone.');
  const input = { kind, address, to: flags.output ?? to };
  if (input.to === '-')
    throw new RangehaulError('invalid_request', 'To write to standard output, use: rangehaul cat URL');
  try {
    return await runJob(input, flags, terminal);
  } catch (error) {
    throw (await import('./hints/inputs.js')).explained(error, input);
  }
}

async function runJob(input: Input, given: Flags, terminal: Terminal): Promise<number> {
  const [address, flags] = await withLogin(input.address, given, terminal);
  const fields = { [input.kind]: address, to: input.to, ...requestFields(flags) };
  const request = await withChecksumRead(fields, terminal.env, terminal.signal);
  // Before anything is opened or contacted.
  checkRequest(request);
  return withBackend(flags, terminal, async (backend) => {
    const id = await backend.start(request);
    await warnIfMeantForS3(id, input, backend, flags, terminal);
    const exitStatus = await watch(id, backend, flags, terminal);
    if (!flags.quiet && !flags.detach) await offerHint(id, input, backend, flags, terminal);
    return exitStatus;
  });
}

/** A job that went as expected does not load the hints, and none is worth failing a command for. */
async function offerHint(id: string, input: Input, { jobs }: Backend, flags: Flags, terminal: Terminal): Promise<void> {
  const job = await jobs.get(id).catch(() => undefined);
  const isList = input.kind === 'url' && LIST_NAME.test(input.address);
  const excludesAll = Boolean(flags.include && flags.exclude?.includes('*'));
  if (!job || !(job.error || job.warningCount || isList || excludesAll)) return;
  const hasNoLogin = (flags.user ?? flags.header ?? flags.oauth) === undefined;
  const { hintAfter } = await import('./hints/inputs.js');
  const hint = await hintAfter(job, { ...input, isList, excludesAll, hasNoLogin }, jobs).catch(() => undefined);
  if (hint) say(terminal, `hint: ${hint}`);
}

/** Without its s3:// a bucket is a folder's name, and the files would fill the disk unnoticed. */
async function warnIfMeantForS3(
  id: string,
  input: Input,
  { jobs }: Backend,
  flags: Flags,
  terminal: Terminal,
): Promise<void> {
  const readsNoBucket = input.kind !== 'source' && !isS3(input.address) && !isRemote(flags);
  const signs = Object.entries({
    '--tag': flags.tag,
    '--storage-class': flags.storageClass,
    '--kms-key-id': flags.kmsKeyId,
    '--endpoint-url': readsNoBucket && flags.endpointUrl,
  }).flatMap(([flag, value]) => (value ? [flag] : []));
  if (signs.length === 0 && !REMOTE_NAME.test(input.to ?? '')) return;
  const { to } = await jobs.get(id);
  const ignored = signs.length > 0 ? `, so ${signs.join(' and ')} will have no effect` : '';
  if (!isS3(to)) warn(terminal, `${to} is on a disk${ignored}. For S3, write the destination as s3://bucket/key.`);
}

export function rollback(to: string, version: string | undefined, flags: Flags, terminal: Terminal): Promise<number> {
  return withBackend(flags, terminal, async (backend) =>
    watch(await backend.start({ to, rollback: version ?? true }), backend, flags, terminal),
  );
}

export async function resume(given: string, flags: Flags, terminal: Terminal): Promise<number> {
  if (flags.user !== undefined && isRemote(flags))
    throw invalidField('user', 'A job on a stack keeps its login. To change that, run get, sync or extract again.');
  const user = flags.user && (await withPassword(flags.user, terminal));
  return withJobInItsStore('resume', given, { ...flags, user }, terminal, async (id, backend) => {
    await backend.resume(id);
    return watch(id, backend, flags, terminal);
  });
}

async function watch(id: string, backend: Backend, flags: Flags, terminal: Terminal): Promise<number> {
  if (flags.detach) {
    await (flags.json ? printJson(terminal, await backend.jobs.get(id)) : print(terminal, `${id}\n`));
    return EXIT.done;
  }
  const startedAtMs = Date.now();
  const progress = flags.quiet ? undefined : new Progress(terminal.stderr);
  let fetchBytes = 0;
  const onChange = (change: FileChange): Promise<void> => {
    if (change.change !== 'gone' && change.copiedFrom === undefined) fetchBytes += change.size ?? 0;
    progress?.end();
    return flags.json ? printJson(terminal, change) : print(terminal, changeLine(change));
  };
  const job = await backend
    .follow(id, {
      signal: terminal.signal,
      onProgress: (latest) => progress?.update(latest),
      onChange: flags.dryRun || flags.verbose ? onChange : undefined,
    })
    .finally(() => progress?.end());
  return summarize(job, { elapsedMs: Date.now() - startedAtMs, fetchBytes }, backend, flags, terminal);
}
