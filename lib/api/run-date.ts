// Placeholders such as {date} and {date-1d:YYYY/MM/DD} in a scheduled request.

import { invalidField } from '../errors.js';
import type { CheckedRequest } from '../job/request.js';
import { DAY, HOUR } from '../units.js';

/** Wide enough to catch a misspelt placeholder, and not a glob such as `{date,time}.csv`. */
const CANDIDATE = /\{date(?:[-+:][^{},]*)?\}/g;
const PLACEHOLDER = /^\{date(?:([-+]\d{1,4})([hdM]))?(?::((?:YYYY|YY|MM|DDD|DD|HH|mm|[TZ]|[^A-Za-z])+))?\}$/;

/** Fills the placeholders in every text of the request but its headers. */
export function withRunDate<T>(request: T, runAt: Date, timeZone: string): T {
  const fill = (value: unknown, path: string[]): unknown => {
    if (typeof value === 'string') return value.replace(CANDIDATE, (text) => render(text, path, runAt, timeZone));
    if (Array.isArray(value)) return value.map((item, index) => fill(item, [...path, String(index)]));
    if (typeof value !== 'object' || value === null || path.at(-1) === 'headers') return value;
    return Object.fromEntries(Object.entries(value).map(([name, item]) => [name, fill(item, [...path, name])]));
  };
  return fill(request, []) as T;
}

function render(placeholder: string, path: string[], runAt: Date, timeZone: string): string {
  const match = PLACEHOLDER.exec(placeholder);
  if (!match) {
    const remedy = 'Write it like {date} or {date-1d:YYYY/MM/DD}; the fields are YYYY, YY, MM, DD, DDD, HH and mm.';
    throw invalidField(path.join('.'), `${placeholder} is not a date placeholder. ${remedy}`);
  }
  const [, amount = '0', unit, format = 'YYYY-MM-DD'] = match;
  const by = (wanted: string): number => (unit === wanted ? Number(amount) : 0);
  // Hours are elapsed time. Days and months are steps on the calendar, whatever the clocks did meanwhile.
  const date = wallClock(new Date(runAt.getTime() + by('h') * HOUR), timeZone);
  const lastOfMonth = new Date(Date.UTC(date.getUTCFullYear(), date.getUTCMonth() + by('M') + 1, 0)).getUTCDate();
  date.setUTCMonth(date.getUTCMonth() + by('M'), Math.min(date.getUTCDate(), lastOfMonth) + by('d'));
  const fields: Record<string, number> = {
    YYYY: date.getUTCFullYear(),
    YY: date.getUTCFullYear() % 100,
    MM: date.getUTCMonth() + 1,
    DDD: Math.floor((date.getTime() - Date.UTC(date.getUTCFullYear(), 0, 0)) / DAY),
    DD: date.getUTCDate(),
    HH: date.getUTCHours(),
    mm: date.getUTCMinutes(),
  };
  return format.replace(/YYYY|YY|MM|DDD|DD|HH|mm/g, (name) => String(fields[name]).padStart(name.length, '0'));
}

/** A date whose UTC fields read as the zone's clocks do at that instant. */
function wallClock(instant: Date, timeZone: string): Date {
  // Swedish is the locale that writes dates as ISO 8601 does.
  return new Date(`${instant.toLocaleString('sv-SE', { timeZone }).replace(' ', 'T')}Z`);
}

/** A source whose address has the date in it is still one source, so it is labelled with its address as written. */
export function scheduledRequest(request: unknown, runAt: Date, timeZone: string): unknown {
  const dated = withRunDate(request, runAt, timeZone) as Partial<CheckedRequest>;
  const { source, archive } = request as Partial<CheckedRequest>;
  const isDated = dated.source !== source || dated.archive !== archive;
  return isDated ? { label: source ?? archive, ...dated } : dated;
}
