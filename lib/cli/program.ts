import { Argument, Command, CommanderError, Option } from 'commander';
import { hasCode } from '../errors.js';
import { FILE_STATES, JOB_STATES } from '../job/job.js';
import { VERSION } from '../version.js';
import { applyAwsFlags } from './aws-flags.js';
import { withCommandFirst } from './command-line.js';
import { type FlagGroup, withFlags } from './flag-table.js';
import { examplesOf, HEADINGS, HELP_LAYOUT, OVERVIEW } from './help.js';
import { cancel, listJobs, pause, status as showJob } from './job-commands.js';
import type { StatusFlags } from './status-command.js';
import { complain, EXIT, print, say, type Terminal } from './terminal.js';
import { resume, rollback, transfer } from './transfer-commands.js';

const TO =
  "s3://bucket/prefix or a folder (default: the current folder, or with --stack the stack's bucket and prefix)";
const ID = "the job's id, or its first letters";

const READS: FlagGroup[] = ['user', 'aws', 'store', 'origin', 'tls'];
const RUNS: FlagGroup[] = [...READS, 'html', 'date', 'versions', 'transfer', 'remote', 'detach', 'json', 'quiet'];
const LISTS: FlagGroup[] = ['filter', 'source', 'plugins'];
const STEERS: FlagGroup[] = ['aws', 'remote', 'json'];

/** Commands that few runs need are loaded only when they are run. */
export function createProgram(terminal: Terminal, onExit: (exitStatus: number) => void): Command {
  const program = new Command('rangehaul')
    .usage('<url> [to] [options]\n       rangehaul <command> [arguments] [options]')
    .description(
      'Copy files and datasets from HTTP(S), S3, SFTP or FTP into S3 or a folder: in parallel, verified and resumable.',
    )
    .version(VERSION, '-V, --version', 'print the version')
    .helpOption('-h, --help', 'show this help')
    .exitOverride()
    .configureHelp(HELP_LAYOUT)
    .configureOutput({
      writeOut: (text) => terminal.stdout.write(text),
      writeErr: (text) => terminal.stderr.write(text),
      // `run` says it, with a hint.
      outputError: () => {},
    })
    .addHelpText('after', OVERVIEW)
    .hook('preAction', (_, command) => applyAwsFlags(command.opts(), terminal.env));
  const command = (name: string, summary: string, ...groups: FlagGroup[]): Command =>
    withFlags(program.command(name), groups)
      .description(summary)
      .addHelpOption(new Option('-h, --help', 'show this help').helpGroup(HEADINGS.output))
      .addHelpText('after', examplesOf(name))
      .optionsGroup(HEADINGS.common);

  program.commandsGroup('Copying:');

  command('get', 'fetch one file; the word "get" may be left out', 'output', 'file', 'ranges', 'decompress', ...RUNS)
    .argument('<url>', 'an http(s), s3, sftp or ftp(s) URL')
    .argument('[to]', 's3://bucket/key or a path; a folder if it ends in / or is one (default: the current folder)')
    .action(async (url, to, flags) => onExit(await transfer('url', url, to, { ...flags, isSingle: true }, terminal)));

  const mirrors: FlagGroup[] = ['mirror', 'output', 'verbose', ...RUNS];
  command('sync', 'fetch what is new in a folder, list or dataset', ...LISTS, 'ranges', 'decompress', ...mirrors)
    .argument(
      '<source>',
      "a web folder, a list of URLs (a URL, a path, or - for standard input), a dataset's URL or DOI, or a folder at hf://, s3://, gs://, sftp:// or ftp(s)://",
    )
    .argument('[to]', TO)
    .action(async (source, to, flags) => onExit(await transfer('source', source, to, flags, terminal)));

  command('extract', 'fetch the files inside a remote archive', 'filter', ...mirrors)
    .argument('<archive>', 'the URL or path of a .zip or .tar, or of a tar or other file in .gz, .zst, .bz2 or .xz')
    .argument('[to]', TO)
    .action(async (archive, to, flags) => onExit(await transfer('archive', archive, to, flags, terminal)));

  program.commandsGroup('Datasets:');

  const runs: FlagGroup[] = ['datasets', 'date', 'plugins', 'tls', ...STEERS, 'store', 'detach', 'quiet', 'verbose'];
  command('run', 'run the datasets of rangehaul.yaml, side by side', ...runs)
    .argument('[names...]', 'the datasets to run (default: all that are enabled)')
    .addOption(new Option('--due', 'only datasets whose time has come, or that have never run').conflicts('date'))
    .option('--dry-run', 'show what would change, and write nothing')
    .action(async (names, flags) => onExit(await (await import('./run-command.js')).run(names, flags, terminal)));

  command('status', "show the datasets' health, or one job", 'datasets', ...STEERS, 'store')
    .argument('[id]', `${ID} (default: every dataset)`)
    .addOption(new Option('--files [state]', "list the job's files, or those in one state").choices(FILE_STATES))
    .addOption(new Option('--prometheus', "print the datasets' health as metrics").conflicts(['json', 'files']))
    .action(async (id, flags) => onExit(await status(id, flags, terminal)));

  command('apply', "make a deployment's datasets those of the file", 'datasets', 'aws', 'remote')
    .option('--dry-run', 'show the difference, and change nothing')
    .action(async (flags) => onExit(await (await import('./apply-command.js')).apply(flags, terminal)));

  program.commandsGroup('Looking:');

  command('ls', 'show what sync or extract would fetch', ...LISTS, 'date', ...READS, 'json', 'quiet')
    .argument('<source>', 'anything that sync or extract takes')
    .option('--archive', 'read the source as an archive, whatever its name')
    .action(async (source, flags) => onExit(await (await import('./ls-command.js')).ls(source, flags, terminal)));

  command('cat', 'print a remote file, or a range of it', ...READS, 'html')
    .argument('<url>', 'http(s), s3://, sftp://, ftp(s)://, public gs:// or a path')
    .option('--range <a-b>', 'only bytes A to B inclusive; A- reads to the end, and -N the last N')
    .action(async (url, flags) => onExit(await (await import('./cat-command.js')).cat(url, flags, terminal)));

  command('verify', 'check the files that sync or extract stored', 'aws', 'store', 'json', 'quiet')
    .argument('<to>', 'the destination of an earlier sync or extract')
    .argument('[version]', 'if it has versions (default: the current one)')
    .action(async (to, version, flags) =>
      onExit(await (await import('./verify-command.js')).verify(to, version, flags, terminal)),
    );

  program.commandsGroup('Versions:');
  command('history', 'list the versions of a destination', ...STEERS, 'store')
    .argument('<to>', 'a destination of --versioned')
    .action(async (to, flags) => onExit(await (await import('./history-command.js')).history(to, flags, terminal)));
  command('rollback', 'have readers see an earlier version', ...STEERS, 'store', 'detach', 'quiet')
    .argument('<to>', 'a destination of --versioned')
    .argument('[version]', 'its name (default: the one before the current)')
    .action(async (to, version, flags) => onExit(await rollback(to, version, flags, terminal)));

  program.commandsGroup('Jobs:');

  command('jobs', 'list jobs, newest first', ...STEERS)
    .option('--all', 'list every job, not only the last 20')
    .addOption(new Option('--state <state>', 'only the jobs in this state').choices(JOB_STATES))
    .option('--dataset <name>', 'only the runs of this dataset')
    .action(async (flags) => onExit(await listJobs(flags, terminal)));

  command('pause', 'stop a job, keeping what it has done', ...STEERS)
    .argument('<id>', ID)
    .action(async (id, flags) => onExit(await pause(id, flags, terminal)));

  const resumes: FlagGroup[] = ['user', 'plugins', 'tls', ...STEERS, 'store', 'detach', 'quiet', 'verbose'];
  command('resume', 'continue a job, or retry its failed files', ...resumes)
    .argument('<id>', ID)
    .action(async (id, flags) => onExit(await resume(id, flags, terminal)));

  command('cancel', 'end a job, and discard its unfinished files', ...STEERS)
    .argument('<id>', ID)
    .action(async (id, flags) => onExit(await cancel(id, flags, terminal)));

  program.commandsGroup('Other:');

  command('serve', 'serve the HTTP API on loopback', 'plugins', 'tls', 'aws', 'store')
    .argument('<to>', 'the only place that callers may write under')
    .option('--port <n>', 'the port; 0 takes any free one', '8470')
    .option('--allow-delete', 'let requests delete the files that their source no longer lists')
    .addHelpText(
      'after',
      '\nCallers send the bearer token in RANGEHAUL_TOKEN.\nIf that is not set, one is made and printed.',
    )
    .action(async (to, flags) => onExit(await (await import('./serve-command.js')).serve(to, flags, terminal)));

  command('completion', 'print a script for tab completion')
    .addArgument(new Argument('<shell>', 'the shell that will run it').choices(['bash', 'zsh', 'fish']))
    .action(async (shell) => print(terminal, (await import('./completion.js')).completionScript(shell, program)));

  return program.helpCommand('help [command]', "show a command's options");
}

/** A word that is no job's id may be a dataset's name. */
async function status(id: string | undefined, flags: StatusFlags, terminal: Terminal): Promise<number> {
  if (id === undefined || flags.prometheus)
    return (await import('./status-command.js')).showDatasets(id, flags, terminal);
  return showJob(id, flags, terminal).catch(async (error: unknown) => {
    if (!hasCode(error, 'job_not_found')) throw error;
    return (await import('./status-command.js')).showDatasetInstead(id, error as Error, flags, terminal);
  });
}

/** Gives the exit status. It never rejects. */
export async function run(given: readonly string[], terminal: Terminal): Promise<number> {
  let exitStatus: number = EXIT.done;
  const program = createProgram(terminal, (status) => {
    exitStatus = status;
  });
  const args = withCommandFirst(given, program);
  try {
    await program.parseAsync(args, { from: 'user' });
    return exitStatus;
  } catch (error) {
    if (!(error instanceof CommanderError))
      return terminal.signal.aborted ? EXIT.interrupted : complain(terminal, error);
    if (error.exitCode === 0) return EXIT.done;
    const { usageProblems } = await import('./hints/usage.js');
    for (const problem of usageProblems(error, args, program)) say(terminal, `rangehaul: ${problem}`);
    return EXIT.badInput;
  }
}
