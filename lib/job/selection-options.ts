// What can be told of the options that choose and name files before its source is listed.
import { invalidField } from '../errors.js';
import { type DateFormat, type DateUnit, fieldsOf } from '../templates/date-format.js';
import { BUILT_IN, BUILT_IN_TEXTS, Layout } from '../templates/layout.js';
import { PathTemplate } from '../templates/match.js';
import { type Hole, templateError } from '../templates/template.js';
import { printable } from '../text.js';
import type { CheckedRequest } from './request.js';

type Request = Omit<CheckedRequest, 'to'>;

const LONE_MINUTES = 'has minutes (mm) but no hour. A month is written MM.';

export function checkSelectionOptions(request: Request): void {
  if (request.members && !request.unpack) throw invalidField('members', 'This can be used only with --unpack.');
  const matches = request.match?.map((template) => parsed(template, 'match')) ?? [];
  checkNewest(request, matches);
  if (request.layout !== undefined) checkLayout(request, request.layout, matches);
  if (request.noRanges && (request.minAge !== undefined || request.newest === 'modified'))
    throw invalidField('noRanges', "To learn a file's date would use up a link that works only once.");
}

function parsed(template: string, field: string): PathTemplate {
  const result = new PathTemplate(template, field);
  const misspelt = result.holes.find((name) => hasLoneMinutes(result.formatOf(name)));
  if (misspelt !== undefined) throw templateError(field, template, `{${misspelt}} ${LONE_MINUTES}`);
  const taken = result.holes.find((name) => name === 'date' || BUILT_IN.includes(name));
  if (taken === undefined) return result;
  const other = BUILT_IN_TEXTS.includes(taken) ? 'title' : 'day';
  throw templateError(
    field,
    template,
    `{${taken}} has a meaning of its own. Give the hole another name, such as {${other}}.`,
  );
}

function checkNewest({ newest, newestCount, require }: Request, matches: readonly PathTemplate[]): void {
  if (newest === undefined) {
    if (require ?? newestCount)
      throw invalidField(require ? 'require' : 'newestCount', 'This can be used only with --newest.');
    return;
  }
  const ranked = matches.filter((template) => template.has(newest));
  if (newest !== 'modified' && ranked.length === 0) {
    const holes = [...new Set(matches.flatMap(({ holes }) => holes)), 'modified'].join(', ');
    const example =
      matches.length === 0 ? " A hole comes from --match, as in --match 'a_{day:YYYYMMDD}.csv' --newest day." : '';
    throw invalidField('newest', `There is no hole "${printable(newest)}". Choose one of ${holes}.${example}`);
  }
  for (const template of require ?? []) {
    if (newest === 'modified') throw invalidField('require', 'It needs --newest to name a hole of --match.');
    const marker = parsed(template, 'require');
    const fields = (each: PathTemplate): string => [...unitsIn(each.formatOf(newest))].sort().join();
    if (!marker.has(newest) || ranked.some((match) => fields(match) !== fields(marker)))
      throw templateError(
        'require',
        template,
        `it needs ${spelling(newest, ranked[0]?.formatOf(newest))} as --match has it. A date needs the same fields.`,
      );
    // One table's marker would vouch for another table's files.
    const shared = marker.holes.find((name) => name !== newest && ranked.some((match) => match.has(name)));
    if (shared !== undefined)
      throw templateError(
        'require',
        template,
        `any one {${shared}} would make a value complete for all. Give a --require for each, or write * if one is enough.`,
      );
  }
}

function checkLayout(request: Request, template: string, matches: readonly PathTemplate[]): void {
  const refuse = (problem: string): never => {
    throw templateError('layout', template, problem);
  };
  const layout = new Layout(template, matches);
  if (template.endsWith('/')) refuse("the file's name is missing. End it with {name} or {path}.");
  if (/^\/|:\/\/|(^|\/)\.\.(\/|$)/.test(template))
    refuse('the path must be relative to the destination, and stay in it.');
  if (layout.uses('member') && !request.unpack && request.archive === undefined) refuse('{member} needs --unpack.');
  for (const hole of layout.holes) {
    const problem = hole.date && dateProblem(hole, hole.date, matches);
    if (problem) refuse(`{${hole.name}} ${problem}`);
    const allFields = layout.holes.flatMap(({ name, date }) => (name === hole.name && date) || []);
    if (hasLoneMinutes(allFields)) refuse(`{${hole.name}} ${LONE_MINUTES}`);
  }
}

function dateProblem({ name }: Hole, format: DateFormat, matches: readonly PathTemplate[]): string | undefined {
  if (BUILT_IN_TEXTS.includes(name)) return 'is not a date. Only :lower can follow it.';
  for (const match of matches.filter((each) => each.has(name))) {
    if (!match.formatOf(name)) return `is not a date. Give it a format in --match too, as in {${name}:YYYYMMDD}.`;
    // A finer field has its first value, so that a month can be written as its first day.
    const known = unitsIn(match.formatOf(name));
    const coarsest = UNITS.findIndex((unit) => known.has(unit));
    const lacking = UNITS.slice(0, coarsest).find((unit) => unitsIn(format).has(unit));
    if (lacking) return `has no ${lacking} in --match.`;
  }
  return undefined;
}

/** Other languages write a month as mm. Taken for minutes, it would put every file in January, or in month 00. */
function hasLoneMinutes(format: DateFormat | undefined): boolean {
  const units = unitsIn(format);
  return units.has('minute') && !units.has('hour');
}

function spelling(name: string, format: DateFormat | undefined): string {
  const fields = format?.map((part) => (typeof part === 'string' ? part : part.name)).join('');
  return fields === undefined ? `{${name}}` : `{${name}:${printable(fields)}}`;
}

const UNITS: readonly DateUnit[] = ['year', 'month', 'day', 'hour', 'minute', 'second'];

function unitsIn(format: DateFormat | undefined): Set<DateUnit> {
  return new Set(
    fieldsOf(format ?? []).flatMap(({ unit }): DateUnit[] => (unit === 'yearDay' ? ['month', 'day'] : [unit])),
  );
}
