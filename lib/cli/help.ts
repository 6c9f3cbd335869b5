// What --help says beyond each flag's own line.
import { Help, type HelpConfiguration } from 'commander';

/** In the order in which they are shown. */
export const HEADINGS = {
  common: 'Common options:',
  choosing: 'Choosing and naming files:',
  mirror: 'Files that are already stored:',
  versions: 'Versions:',
  checks: 'Checks:',
  source: 'Reading the source:',
  transfer: 'Speed and waiting:',
  login: 'Logins and certificates:',
  s3: 'AWS and S3:',
  stack: 'Running on a deployed stack:',
  output: 'Output:',
} as const;

const ORDER: readonly string[] = Object.values(HEADINGS);

export const HELP_LAYOUT: HelpConfiguration = {
  groupItems(all, visible, headingOf) {
    const groups = [...Help.prototype.groupItems(all, visible, headingOf)];
    return new Map(groups.sort(([a], [b]) => ORDER.indexOf(a) - ORDER.indexOf(b)));
  },
  subcommandTerm: (command) => `${command.name()} ${command.usage().replace('[options]', '').trim()}`,
};

export const OVERVIEW = `
Examples:
  rangehaul https://example.org/a.tar
  rangehaul https://example.org/a.tar s3://bucket/raw/ --checksum SHA256SUMS
  rangehaul sync hf://datasets/org/name s3://bucket/name/ --include '*.parquet'
  rangehaul extract https://example.org/all.zip data/ --include 'labels/**'
  rangehaul run && rangehaul status

"rangehaul COMMAND --help" lists a command's options.
Ctrl-C pauses. Run the same command again to continue.
Exit status: 0 done, 1 a file failed, 2 bad usage or input, 130 interrupted.`;

/** By command, what follows its name. */
const EXAMPLES: Record<string, string[]> = {
  get: [
    'https://example.org/a.tar',
    'https://example.org/a.tar -o b.tar --checksum SHA256SUMS',
    'https://example.org/a.tar s3://bucket/raw/ --profile work',
    'sftp://example.org/out/a.csv --user ann',
  ],
  sync: [
    'https://example.org/pub/ data/',
    'urls.txt s3://bucket/raw/ --dry-run',
    "hf://datasets/org/name data/ --include '*.parquet'",
    "URL data/ --match '{m:YYYY-MM}.csv' --layout '{m:YYYY}/{name}'",
    "URL data/ --match '{day:YYYYMMDD}/*' --newest day --versioned",
    "sftp://ann@example.org/out/ data/ --unpack --members '*.csv'",
    "'https://example.org/{2020..2025}.csv' data/ --format pattern",
  ],
  extract: ["https://example.org/all.zip data/ --include 'labels/**'", 'https://example.org/a.tar.gz s3://bucket/a/'],
  ls: ['https://example.org/all.zip', 'doi:10.5281/zenodo.1234567 --json'],
  cat: ['https://example.org/a.csv --range 0-999', 'https://example.org/a.tar | tar t'],
  verify: ['data/', 's3://bucket/raw/ --endpoint-url https://s3.example.org'],
  history: ['s3://bucket/raw/', 'data/ --json'],
  rollback: ['s3://bucket/raw/', 'data/ 20261225T041700Z'],
  jobs: ['--all --json', '--state failed --dataset taxi', '--stack Rangehaul'],
  run: ['', 'taxi --dry-run', '--due --quiet', 'taxi --stack Rangehaul --date 2026-03-01'],
  status: ['', '--stack Rangehaul --json', '0mxq4t2', '0mxq4t2 --files failed'],
  apply: ['--stack Rangehaul --dry-run', '--api http://127.0.0.1:8470 --file lake.yaml'],
  pause: ['0mxq4t2'],
  resume: ['0mxq4t2', '0mxq4t2 --stack Rangehaul --detach'],
  cancel: ['0mxq4t2'],
  serve: ['data/', 's3://bucket/raw/ --port 9000'],
  completion: [
    'bash > ~/.rangehaul.bash   # source it in ~/.bashrc',
    'zsh > ~/.rangehaul.zsh     # source it in ~/.zshrc',
    'fish > ~/.config/fish/completions/rangehaul.fish',
  ],
};

export function examplesOf(command: string): string {
  return ['\nExamples:', ...(EXAMPLES[command] ?? []).map((rest) => `  rangehaul ${command} ${rest}`.trimEnd())].join(
    '\n',
  );
}
