import { RangehaulError } from '../errors.js';

/** Stamped on all that is stored: ledger rows, messages, object metadata, records, releases and sparse maps. */
export const FORMAT = 2;

export function assertReadable(format: unknown, what: string): void {
  if (typeof format === 'number' && format <= FORMAT) return;
  throw new RangehaulError(
    'newer_format',
    `${what} has format ${String(format)}, and this release reads up to ${FORMAT}. Upgrade rangehaul.`,
  );
}
