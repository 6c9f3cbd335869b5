// The flags that several commands share, in the order of the help. docs/options.md is made from these descriptions.
import { type Command, Option } from 'commander';
import { DEFAULT_CONNECTIONS, IF_EXISTS, NAMINGS } from '../job/request.js';
import { ADDRESSING_STYLES } from '../s3-addressing.js';
import { HEADINGS } from './help.js';

/** A command takes all the flags of a group, or none. */
export type FlagGroup =
  | ('datasets' | 'file' | 'filter' | 'source' | 'plugins' | 'mirror' | 'versions' | 'date' | 'output')
  | ('transfer' | 'ranges' | 'decompress' | 'html' | 'origin' | 'user' | 'tls' | 'aws' | 'store')
  | ('remote' | 'detach' | 'json' | 'quiet' | 'verbose');

interface Traits {
  isRepeatable?: boolean;
  choices?: readonly string[];
  conflicts?: string;
}

type Flag = [group: FlagGroup, usage: string, description: string, traits?: Traits];

const REPEATS: Traits = { isRepeatable: true };

export const FLAG_TABLE: Record<keyof typeof HEADINGS, Flag[]> = {
  common: [
    ['datasets', '--file <path>', 'the datasets file (default: rangehaul.yaml)'],
    ['file', '--checksum <digest>', "check against a digest, ALGORITHM:DIGEST, or a checksum file's path or URL"],
    ['filter', '--include <glob>', "take only paths that match, such as '*.csv'", REPEATS],
    ['filter', '--exclude <glob>', 'leave out paths that match', REPEATS],
    ['mirror', '--dry-run', 'show what would change, and write nothing'],
    ['mirror', '--delete', 'delete the files that this source no longer lists'],
    ['output', '-o, --output <to>', 'the destination, in place of the last argument'],
    ['user', '-u, --user <name:password>', "log in to the source's host; NAME alone asks for the password"],
    ['origin', '-H, --header <name: value>', "send this header, to the source's host only", REPEATS],
    [
      'origin',
      '--connections <n>',
      `the most connections to each host (default: ${DEFAULT_CONNECTIONS}, more at object stores)`,
    ],
  ],
  choosing: [
    [
      'filter',
      '--match <template>',
      "take only paths that match a glob with named holes, such as '{kind}_{day:YYYYMMDD}.csv'",
      REPEATS,
    ],
    ['filter', '--layout <template>', "where to store each file, such as 'dt={day:YYYY-MM-DD}/{name}'"],
    ['source', '--newest <hole>', 'take only the files with the greatest value of this hole, or of "modified"'],
    ['source', '--newest-count <n>', 'how many of the greatest values to take (default: 1)'],
    [
      'source',
      '--require <template>',
      "a value counts as newest only if this file exists, such as '{day:YYYYMMDD}/_SUCCESS'",
      REPEATS,
    ],
    ['source', '--min-age <time>', 'leave files younger than this, such as 10m, for a later run'],
    ['source', '--unpack', 'store the members of each ZIP and tar, not the archive'],
    ['source', '--members <glob>', 'unpack only members that match', REPEATS],
    ['decompress', '--decompress', 'store a.csv.gz, .zst, .bz2 or .xz as a.csv, and undo a Content-Encoding'],
    [
      'source',
      '--naming <rule>',
      "whether the URL's last segment, its whole path or the server names a file that the list does not (default: url)",
      { choices: NAMINGS },
    ],
    ['date', '--date <time>', 'what {date} stands for, such as 2026-03-01T07:00Z (default: now)'],
  ],
  mirror: [
    [
      'transfer',
      '--if-exists <action>',
      'what to do with a stored file; update fetches it only if the source differs (default: update)',
      { choices: IF_EXISTS },
    ],
    [
      'mirror',
      '--max-delete <n|p%>',
      'delete nothing if more files than this would go (default: refuse if the source shrank by over half)',
    ],
    ['mirror', '--adopt', 'keep files that another tool downloaded, if their size matches'],
    ['mirror', '--locked <release>', "fetch only the files in an earlier run's release, and fail any that differs"],
    ['versions', '--label <name>', 'identify the source by this name, not by its URL'],
    ['transfer', '--keep-time', 'give each file its date at the server or in the archive'],
  ],
  versions: [
    ['versions', '--versioned', 'publish all files at once, in a new folder that _current.json points to'],
    ['versions', '--keep <n>', 'keep only the newest n versions, and the current one (default: all)'],
    ['versions', '--copy-current', 'in S3, also copy the current version to current/'],
  ],
  checks: [
    ['source', '--sidecar-checksums', 'check files against the NAME.md5 or SHA256SUMS listed with them'],
    ['mirror', '--min-files <n>', 'fail if fewer files are chosen'],
    ['transfer', '--min-size <size>', 'fail a smaller file, such as 1KB'],
    ['transfer', '--max-size <size>', 'fail a larger file, such as 10GB'],
    ['transfer', '--max-shrink <p%>', 'fail a file that has lost more than this share of its stored size'],
    ['source', '--allow-missing', 'do not fail a file that is missing (HTTP 404)'],
    ['source', '--missing-status <code>', 'also treat this HTTP status, such as 403, as a missing file', REPEATS],
    ['html', '--allow-html', 'accept a web page or an error message as the file'],
    ['transfer', '--ignore-announced-checksums', "do not check the checksums in the server's headers"],
  ],
  source: [
    ['source', '--format <name>', 'the list format or dataset host; "pattern" expands braces (default: detected)'],
    ['source', '--base-url <url>', "what a list's names are relative to, or where a host's API is"],
    [
      'source',
      '--column <field=name>',
      "the column, JSON key or template ('{id}.nc') that gives url, path, size or checksum",
      REPEATS,
    ],
    ['source', '--items <path>', "where a JSON list's entries are, such as 'result.results[]'"],
    ['source', '--next <from>', "where the next page's URL or cursor is: a path, header:NAME, page, offset or none"],
    ['source', '--next-param <to>', 'where to send the cursor: a query parameter, or header:NAME'],
    ['filter', '--encoding <name>', 'the code page of non-Unicode lists and names, such as windows-1252'],
    ['plugins', '--plugin <path>', 'an ES module that lists another dataset host', REPEATS],
  ],
  transfer: [
    ['transfer', '--limit-rate <size>', 'the most bytes a second, such as 10MB'],
    ['origin', '--timeout <time>', 'how long to wait for a silent server, from 1s to 6h (default: 5m)'],
    ['file', '--mirror <url>', 'another URL of the same file', REPEATS],
    ['transfer', '--part-size <size>', "the size of a large file's parts, from 5MiB to 2GiB (default: automatic)"],
    ['ranges', '--no-ranges', 'make one request for each file, for links that work only once'],
  ],
  login: [
    ['origin', '--trust-host <host>', 'another host that may see the headers and the login', REPEATS],
    ['tls', '--oauth <file>', 'log in with the OAuth 2 client in this JSON file'],
    ['tls', '--identity <file>', 'the private key for SFTP (default: the SSH agent, ~/.ssh)'],
    ['origin', '--host-key <fingerprint>', "an SFTP server's key, as SHA256:… (default: from known_hosts)"],
    ['tls', '--ca <file>', 'a PEM certificate to trust beside the usual ones'],
    ['tls', '--cert <file>', "a PEM client certificate for the source's host"],
    ['tls', '--key <file>', "the client certificate's key, if it is a separate file"],
    ['origin', '--insecure', "accept any certificate from the source's host"],
  ],
  s3: [
    ['aws', '--profile <name>', 'the AWS profile to use (default: AWS_PROFILE)'],
    ['aws', '--endpoint-url <url>', 'use this S3-compatible store, such as MinIO or R2', { conflicts: 'api' }],
    [
      'store',
      '--s3-addressing <style>',
      "where that store's URLs name the bucket (default: path)",
      { choices: ADDRESSING_STYLES },
    ],
    ['transfer', '--storage-class <class>', 'write objects in this class, such as STANDARD_IA'],
    ['transfer', '--kms-key-id <key>', 'encrypt objects with this KMS key'],
    ['transfer', '--tag <key=value>', 'tag every object that is written', REPEATS],
    ['origin', '--source-profile <name>', 'the AWS profile that reads s3:// sources'],
    ['origin', '--source-endpoint <url>', 'the S3-compatible store that has the s3:// sources'],
    ['origin', '--requester-pays', 'agree to pay for reading a Requester Pays bucket'],
  ],
  stack: [
    ['remote', '--stack <name>', 'use this deployed CloudFormation stack', { conflicts: 'api' }],
    ['remote', '--api <url>', 'use the deployed API, or `rangehaul serve`, at this URL'],
    ['detach', '--detach', "print the job's id, and do not wait"],
  ],
  output: [
    ['verbose', '-v, --verbose', 'print each changed file with the reason, and the notes'],
    ['json', '--json', 'print JSON on standard output'],
    ['quiet', '-q, --quiet', 'show only errors and warnings'],
  ],
};

function optionOf([, usage, description, { isRepeatable, choices, conflicts } = {}]: Flag): Option {
  const option = new Option(usage, isRepeatable ? `${description}; repeatable` : description);
  if (isRepeatable) option.argParser((value: string, earlier: string[] = []) => [...earlier, value]);
  if (choices) option.choices(choices);
  return conflicts ? option.conflicts(conflicts) : option;
}

export function withFlags(command: Command, groups: readonly FlagGroup[]): Command {
  for (const [heading, flags] of Object.entries(FLAG_TABLE)) {
    for (const flag of flags.filter(([group]) => groups.includes(group)))
      command.addOption(optionOf(flag).helpGroup(HEADINGS[heading as keyof typeof HEADINGS]));
  }
  return command;
}
