import { Command, CommanderError, Option } from 'commander';
import { FILE_STATES } from '../job/job.js';
import { redactUrl } from '../origin/url.js';
import { VERSION } from '../version.js';
import { withFlags } from './flags.js';
import { cancel, listJobs, pause, status } from './job-commands.js';
import { complain, EXIT, say, type Terminal } from './terminal.js';
import { resume, transfer } from './transfer-commands.js';

const TO = 's3://bucket/prefix or a folder (default: here, or the whole grant of a stack)';

const EXAMPLES = `
Examples:
  rangehaul get https://example.org/a.tar s3://bucket/raw/ --checksum sha256:9f2c...
  rangehaul sync hf://datasets/org/name s3://bucket/name/ --include '*.parquet'
  rangehaul extract https://example.org/all.zip labels/ --include 'labels/**'

Ctrl-C pauses, and the same command again goes on.
Exit status: 0 done, 1 a file failed, 2 bad usage or input, 130 interrupted.`;

/** Commander quotes what it does not understand, and that may be a signed URL or a flag with a token. */
function usageProblem(text: string): string {
  const redacted = text.replace(/'(.*?)'/g, (_, quoted: string) => `'${redactUrl(quoted).replace(/=.*/, '')}'`);
  return redacted
    .replace(/^error: /, '')
    .replace(/\s+/g, ' ')
    .trim();
}

/** Commands that few runs need are loaded only when they are run. */
export function createProgram(terminal: Terminal, onExit: (exitStatus: number) => void): Command {
  const program = new Command('rangehaul')
    .description(
      'Copy files and datasets from HTTP(S), S3, SFTP or FTP into S3 or a folder: in parallel, verified and resumable.',
    )
    .version(VERSION)
    .exitOverride()
    .configureOutput({
      writeOut: (text) => terminal.stdout.write(text),
      writeErr: (text) => terminal.stderr.write(text),
      outputError: (text) => say(terminal, `rangehaul: ${usageProblem(text)} (see --help)`),
    })
    .addHelpText('after', EXAMPLES);
  const command = (name: string, summary: string): Command => program.command(name).description(summary);
  const runs = ['origin', 'tls', 'html', 'transfer', 'store', 'remote', 'detach', 'json', 'quiet'] as const;

  withFlags(command('get', 'fetch one file'), 'file', 'ranges', 'decompress', ...runs)
    .argument('<url>', 'an http(s), s3, sftp or ftp(s) URL')
    .argument('[to]', 's3://bucket/key or a path; a folder if it ends in / or is one (default: here)')
    .action(async (url, to, flags) => onExit(await transfer({ url, to }, { ...flags, isSingle: true }, terminal)));

  withFlags(
    command('sync', 'fetch what is new or changed in a list, an index page or a dataset'),
    'filter',
    'source',
    'plugins',
    'mirror',
    'verbose',
    'ranges',
    'decompress',
    ...runs,
  )
    .argument(
      '<source>',
      'a URL, a DOI, hf://, s3://, gs://, sftp://, ftp(s)://, the path of a list, or - for standard input',
    )
    .argument('[to]', TO)
    .action(async (source, to, flags) => onExit(await transfer({ source, to }, flags, terminal)));

  withFlags(command('extract', 'fetch members of a remote archive'), 'filter', 'mirror', 'verbose', ...runs)
    .argument('<archive>', 'the URL or path of a .zip or .tar, or of a tar or other file in .gz, .zst, .bz2 or .xz')
    .argument('[to]', TO)
    .action(async (archive, to, flags) => onExit(await transfer({ archive, to }, flags, terminal)));

  withFlags(
    command('ls', 'show what sync or extract would fetch'),
    'filter',
    'source',
    'plugins',
    'origin',
    'tls',
    'store',
    'json',
    'quiet',
  )
    .argument('<source>', 'anything that sync or extract takes')
    .option('--archive', 'read it as an archive, whatever its name')
    .action(async (source, flags) => onExit(await (await import('./ls-command.js')).ls(source, flags, terminal)));

  withFlags(
    command('cat', 'write a remote file, or a range of it, to standard output'),
    'origin',
    'tls',
    'store',
    'html',
  )
    .argument('<url>', 'http(s), s3://, sftp://, ftp(s)://, public gs:// or a path')
    .option('--range <a-b>', 'both ends inclusive; A- reads to the end, and -N the last N bytes')
    .action(async (url, flags) => onExit(await (await import('./cat-command.js')).cat(url, flags, terminal)));

  withFlags(command('verify', 'check a synced destination against its record'), 'store', 'json', 'quiet')
    .argument('<to>', 'the destination of an earlier sync or extract')
    .action(async (to, flags) => onExit(await (await import('./verify-command.js')).verify(to, flags, terminal)));

  withFlags(command('jobs', 'list jobs, newest first'), 'remote', 'json')
    .option('--all', 'not only the last 20')
    .action(async (flags) => onExit(await listJobs(flags, terminal)));

  withFlags(command('status', 'show a job, or its files'), 'remote', 'json')
    .argument('<id>')
    .addOption(new Option('--files [state]', 'list its files, or those in one state').choices(FILE_STATES))
    .action(async (id, flags) => onExit(await status(id, flags, terminal)));

  withFlags(command('pause', 'stop a job, keeping what it has done'), 'remote', 'json')
    .argument('<id>')
    .action(async (id, flags) => onExit(await pause(id, flags, terminal)));

  withFlags(
    command('resume', "go on with a paused job, or retry a failed one's failed files"),
    'plugins',
    'tls',
    'store',
    'remote',
    'detach',
    'json',
    'quiet',
    'verbose',
  )
    .argument('<id>')
    .action(async (id, flags) => onExit(await resume(id, flags, terminal)));

  withFlags(command('cancel', 'end a job, and discard its unfinished files'), 'remote', 'json')
    .argument('<id>')
    .action(async (id, flags) => onExit(await cancel(id, flags, terminal)));

  withFlags(command('serve', 'serve the HTTP API on loopback'), 'plugins', 'tls', 'store')
    .argument('<to>', 'the only place that callers may write under')
    .option('--port <n>', '0 takes any free port', '8470')
    .option('--allow-delete', 'let requests delete the files that their source no longer lists')
    .addHelpText(
      'after',
      '\nCallers send the bearer token in RANGEHAUL_TOKEN. If that is not set, one is made and printed.',
    )
    .action(async (to, flags) => onExit(await (await import('./serve-command.js')).serve(to, flags, terminal)));

  return program;
}

/** Gives the exit status. It never rejects. */
export async function run(args: readonly string[], terminal: Terminal): Promise<number> {
  let exitStatus: number = EXIT.done;
  try {
    await createProgram(terminal, (given) => {
      exitStatus = given;
    }).parseAsync(args, { from: 'user' });
    return exitStatus;
  } catch (error) {
    if (error instanceof CommanderError) return error.exitCode === 0 ? EXIT.done : EXIT.badInput;
    return terminal.signal.aborted ? EXIT.interrupted : complain(terminal, error);
  }
}
