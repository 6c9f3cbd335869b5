// Checks of what users pass in, made before anything is fetched.
import { invalidField } from '../errors.js';
import type { ByteRange } from '../units.js';

/** Half-open, as in `slice`. By default from the first byte to the last; what lies past the end is left out. */
export interface RangeOptions {
  start?: number;
  end?: number;
  signal?: AbortSignal;
}

export function wholeNumber(field: string, value: number, least = 0, most: number = Number.MAX_SAFE_INTEGER): number {
  if (Number.isInteger(value) && value >= least && value <= most) return value;
  const bounds = most === Number.MAX_SAFE_INTEGER ? `, ${least} or more` : ` from ${least} to ${most}`;
  const given = typeof value === 'number' ? value : `a value of type ${typeof value}`;
  throw invalidField(field, `Give a whole number${bounds}, not ${given}.`);
}

export function clip({ start = 0, end = Infinity }: RangeOptions, sizeBytes: number): ByteRange {
  wholeNumber('start', start);
  if (end !== Infinity) wholeNumber('end', end, start);
  return { start: Math.min(start, sizeBytes), end: Math.min(end, sizeBytes) };
}
