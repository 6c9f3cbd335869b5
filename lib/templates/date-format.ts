// The date formats of templates, patterns and date placeholders, such as YYYY/MM/DD. They are written and read in UTC.
import { DAY } from '../units.js';

/** From the coarsest. `yearDay` is the day of the year, which gives the month and the day. */
const DATE_UNITS = ['year', 'yearDay', 'month', 'day', 'hour', 'minute', 'second'] as const;
export type DateUnit = (typeof DATE_UNITS)[number];

export interface DateField {
  name: string;
  unit: DateUnit;
  /** With 1 there is no leading zero, and the value may have two digits. */
  digits: number;
}

/** Fields, and the text between them. */
export type DateFormat = readonly (DateField | string)[];

const UNITS: Record<string, DateUnit> = { Y: 'year', M: 'month', D: 'day', H: 'hour', m: 'minute', s: 'second' };

/** These are fields wherever they stand, and the rest only in a word that is all fields, so that `Daily` stays text. */
const FIELD_IN_TEXT = /(YYYY|YY|MM|DDD|DD|HH)/g;
const PADDED_FIELD = /(YYYY|YY|MM|DDD|DD|HH|mm|ss)/g;
const ANY_FIELD = /(YYYY|YY|MM|DDD|DD|HH|mm|ss|(?<!M)M|(?<!D)D|(?<!H)H)/g;

export const DATE_FORMAT_HELP =
  'Its fields are YYYY, YY, MM, DD, DDD, HH, mm and ss, or M, D and H with no leading zero; [text] stays as it is.';

export const ISO_DAY = parseDateFormat('YYYY-MM-DD') as DateFormat;

type Parts = (DateField | string)[];

/**
 * Gives nothing for a format with no field, or with another language's, such as `MMM`, `yyyy` or `%j`. Without
 * `hasMinutes`, `mm` is another language's month and `ss` is text.
 */
export function parseDateFormat(format: string, { hasMinutes = true } = {}): DateFormat | undefined {
  const parts: Parts = [];
  for (const [piece, bracketed, word] of format.matchAll(/\[([^\]]*)\]|([A-Za-z]+)|%[Ymj]|./gs)) {
    const found = word === undefined ? [bracketed ?? piece] : (hasMinutes ? partsWithMinutes : partsOfWord)(word);
    if (!found || /^%./.test(piece)) return undefined;
    parts.push(...found.filter((part) => part !== ''));
  }
  return fieldsOf(parts).length > 0 ? parts : undefined;
}

function partsWithMinutes(word: string): Parts | undefined {
  if (isMadeOf(word, PADDED_FIELD) || (word.includes('mm') && isMadeOf(word, ANY_FIELD))) return split(word, ANY_FIELD);
  return /(HHMM|mm)SS|hhmmss/.test(word) ? undefined : partsOfWord(word);
}

function partsOfWord(word: string): Parts | undefined {
  // Names such as SSH and MHZ have other letters too, and are text.
  if (!/^[ymdh]+$/i.test(word.replace('T', ''))) return word.includes('yy') ? undefined : split(word, FIELD_IN_TEXT);
  if (!word.includes('mm') && isMadeOf(word, ANY_FIELD)) return split(word, ANY_FIELD);
  return /[YMDH]|yy|mm|dd|hh/.test(word.replace(FIELD_IN_TEXT, ' ')) ? undefined : split(word, FIELD_IN_TEXT);
}

/** Apart from ISO 8601's T and Z. */
function isMadeOf(word: string, fields: RegExp): boolean {
  return /^[TZ]*$/.test(word.replace(fields, ''));
}

function split(word: string, fields: RegExp): Parts {
  return word.split(fields).map((text, at) => (at % 2 === 1 ? fieldNamed(text) : text));
}

function fieldNamed(name: string): DateField {
  return { name, unit: name === 'DDD' ? 'yearDay' : (UNITS[name.charAt(0)] as DateUnit), digits: name.length };
}

export function fieldsOf(format: DateFormat): DateField[] {
  return format.filter((part) => typeof part !== 'string');
}

export function formatDate(format: DateFormat, atMs: number): string {
  const date = new Date(atMs);
  let text = '';
  for (const part of format) text += typeof part === 'string' ? part : formatField(part, date);
  return text;
}

function formatField({ name, unit, digits }: DateField, date: Date): string {
  return String(name === 'YY' ? valueIn(date, unit) % 100 : valueIn(date, unit)).padStart(digits, '0');
}

function valueIn(date: Date, unit: DateUnit): number {
  switch (unit) {
    case 'year':
      return date.getUTCFullYear();
    case 'yearDay':
      return Math.floor((date.getTime() - new Date(0).setUTCFullYear(date.getUTCFullYear())) / DAY) + 1;
    case 'month':
      return date.getUTCMonth() + 1;
    case 'day':
      return date.getUTCDate();
    case 'hour':
      return date.getUTCHours();
    case 'minute':
      return date.getUTCMinutes();
    case 'second':
      return date.getUTCSeconds();
  }
}

export type DateValues = Partial<Record<DateUnit, number>>;

/** The first instant that has these values, or nothing if no real date has. With no year, it is in a leap year. */
export function dateWith(values: DateValues): number | undefined {
  const { year = 2000, yearDay, month = 1, day = 1, hour = 0, minute = 0, second = 0 } = values;
  const date = new Date(0);
  if (yearDay === undefined) date.setUTCFullYear(year, month - 1, day);
  else date.setUTCFullYear(year, 0, yearDay);
  date.setUTCHours(hour, minute, second);
  // Date rolls 30 February over into March, so its own values then differ.
  for (const unit of DATE_UNITS)
    if (values[unit] !== undefined && values[unit] !== valueIn(date, unit)) return undefined;
  return date.getTime();
}
