import { RangehaulError } from '../errors.js';
import { grouped, printable } from '../text.js';
import { formatSize, GiB } from '../units.js';

export const MAX_MEMBERS = 10_000_000;
const MAX_OUTPUT_BYTES = 10 * 1024 * GiB;
export const MAX_DIRECTORY_BYTES = GiB;

/** Counts an archive's entries, and the bytes of those that are wanted, against the limits. */
export class ArchiveTally {
  members: number;
  outputBytes: number;
  readonly #name: string;

  constructor(name: string, { members = 0, outputBytes = 0 } = {}) {
    this.#name = printable(name);
    this.members = members;
    this.outputBytes = outputBytes;
  }

  addMember(): void {
    if (++this.members <= MAX_MEMBERS) return;
    const message = `${this.#name} has more than the limit of ${grouped(MAX_MEMBERS)} members.`;
    throw new RangehaulError('limit_exceeded', message);
  }

  addOutput(sizeBytes: number): void {
    this.outputBytes += sizeBytes;
    if (this.outputBytes <= MAX_OUTPUT_BYTES) return;
    const message = `${this.#name} unpacks to more than the limit of ${formatSize(MAX_OUTPUT_BYTES)} for one job.`;
    throw new RangehaulError('limit_exceeded', `${message} Choose fewer members with --include.`);
  }
}
