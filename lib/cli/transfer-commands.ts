// get, sync, extract and resume: the commands that run a job and follow it.
import type { FileChange } from '../job/job.js';
import { checkRequest } from '../job/request-schema.js';
import { printable } from '../text.js';
import { formatSize } from '../units.js';
import { type Backend, withBackend } from './backend.js';
import { type Flags, requestFields } from './flags.js';
import { Progress } from './progress.js';
import { summarize } from './summary.js';
import { EXIT, print, printJson, type Terminal } from './terminal.js';

export function transfer(what: Record<string, string | undefined>, flags: Flags, terminal: Terminal): Promise<number> {
  const request = { ...what, ...requestFields(flags) };
  // Before anything is opened or contacted.
  checkRequest(request);
  return withBackend(flags, terminal, async (backend) => watch(await backend.start(request), backend, flags, terminal));
}

export function resume(id: string, flags: Flags, terminal: Terminal): Promise<number> {
  return withBackend(flags, terminal, async (backend) => {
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
    if (change.change !== 'gone') fetchBytes += change.size ?? 0;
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

function changeLine({ change, size, path, reason }: FileChange): string {
  return `${change.padEnd(7)}  ${(size === undefined ? '?' : formatSize(size)).padStart(9)}  ${printable(path)}  (${reason})\n`;
}
