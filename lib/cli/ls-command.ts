import { hasCode } from '../errors.js';
import type { FileSpec } from '../job/records.js';
import { preview } from '../local/preview.js';
import { formatSize } from '../units.js';
import { describeListed } from './file-lines.js';
import { type Flags, machineOptions, requestFields } from './flags.js';
import { withLogin } from './login.js';
import { counted, EXIT, print, say, type Terminal, warn } from './terminal.js';

export const ARCHIVE_NAME = /\.(zip|tar|tgz|txz|tbz2?|tzst|xz|tar\.(gz|bz2|zstd?)|jar|whl|npz)(\?.*)?$/i;

export async function ls(address: string, given: Flags & { archive?: boolean }, terminal: Terminal): Promise<number> {
  const [source, flags] = await withLogin(address, given, terminal);
  const said = new Set<string>();
  // What is left out or guessed is said also under --quiet.
  const onWarning = (message: string): void => {
    if (!said.has(message)) warn(terminal, message);
    said.add(message);
  };
  const options = { ...(await machineOptions(flags, terminal)), onWarning, signal: terminal.signal };
  const total = { files: 0, bytes: 0, unsized: 0, skipped: 0, failed: 0 };
  const list = async (kind: 'source' | 'archive'): Promise<void> => {
    for await (const specs of preview({ [kind]: source, ...requestFields(flags) }, options, terminal.env)) {
      for (const { path, size, warning, outcome } of specs) {
        const note = outcome?.error?.message ?? outcome?.warnings?.[0] ?? warning;
        if (note && !said.has(note)) warn(terminal, `${path}: ${note}`);
        if (outcome) {
          total[outcome.error ? 'failed' : 'skipped']++;
          continue;
        }
        total.files++;
        total.bytes += size ?? 0;
        total.unsized += size === undefined ? 1 : 0;
      }
      await print(
        terminal,
        specs
          .flatMap((spec) => (spec.outcome ? [] : [flags.json ? jsonLine(spec) : `${describeListed(spec)}\n`]))
          .join(''),
      );
    }
  };

  if (flags.archive || (ARCHIVE_NAME.test(source) && flags.format === undefined)) await list('archive');
  else {
    await list('source').catch((error: unknown) => {
      // A name need not say that it is an archive's. If it is none, the complaint about the list is the one to give.
      const mayBeArchive =
        hasCode(error, 'invalid_list') &&
        total.files + total.skipped + total.failed === 0 &&
        source !== '-' &&
        !/\.(gz|xls[xmb]|ods)$/i.test(source);
      return mayBeArchive ? list('archive').catch(() => Promise.reject(error)) : Promise.reject(error);
    });
  }
  const size = total.unsized === total.files && total.files > 0 ? 'of unknown size' : formatSize(total.bytes);
  const rest =
    total.unsized > 0 && total.unsized < total.files
      ? `, and ${counted(total.unsized, 'file')} of unknown size among them`
      : '';
  if (!flags.quiet) say(terminal, `${counted(total.files, 'file')}, ${size}${rest}`);
  if (total.failed === 0) return EXIT.done;
  say(terminal, `rangehaul: ${counted(total.failed, 'more item')} cannot be fetched, and would fail a sync.`);
  return EXIT.failed;
}

/** The URL is whole, query and all, so that these lines are a list that sync can read. */
function jsonLine({ path, url, size, checksum, sourcePath, holes }: FileSpec): string {
  return `${JSON.stringify({ path, url, size, checksum, sourcePath, holes })}\n`;
}
