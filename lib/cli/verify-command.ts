import { verifyFolder } from '../destination/verify.js';
import { withMachine } from '../local/machine.js';
import { resolveDestination } from '../local/places.js';
import { formatSize } from '../units.js';
import type { Flags } from './flags.js';
import { counted, EXIT, printJson, say, type Terminal, warn } from './terminal.js';

export function verify(to: string, flags: Flags, terminal: Terminal): Promise<number> {
  const folder = resolveDestination(to);
  return withMachine({}, terminal.env, async ({ engine }) => {
    const verdict = await verifyFolder(
      { ...engine.ports, signal: terminal.signal, warn: (message) => warn(terminal, message) },
      folder,
    );
    const { files, bytes, sizeOnly, damaged } = verdict;
    if (flags.json) await printJson(terminal, verdict);
    for (const { path, problem } of damaged) say(terminal, `damaged: ${path} ${problem}`);
    if (damaged.length > 0) {
      say(
        terminal,
        `rangehaul: ${damaged.length} of ${counted(files, 'file')} damaged or missing. Run the same sync again to repair them.`,
      );
      return EXIT.failed;
    }
    if (!flags.quiet)
      say(
        terminal,
        `${counted(files, 'file')} intact (${formatSize(bytes)})${sizeOnly > 0 ? `, ${sizeOnly} by size alone` : ''}`,
      );
    return EXIT.done;
  });
}
