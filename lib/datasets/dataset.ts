// What a dataset is: a name, a request, and the settings that say when it runs and who is told.
import * as z from 'zod/mini';
import { invalidField } from '../errors.js';
import { checkRequest, KINDS, requestSchema, validate } from '../job/request-schema.js';
import { isHttpUrl, isValidUrl } from '../origin/url.js';
import { printable } from '../text.js';
import { parseDuration } from '../units.js';
import { coerce } from './coerce.js';
import { didYouMean } from './nearest.js';
import { Schedule } from './schedule.js';
import { expand, masking, unsetIn, type Values, variablesIn } from './variables.js';
import type { Definition } from './views.js';

export interface Dataset {
  name: string;
  definition: Definition;
  schedule?: Schedule;
  timeZone: string;
  staleAfterMs?: number;
  enabled: boolean;
}

export const MAX_DATASETS = 1000;
export const DATASET_NAME = /^[A-Za-z\d][\w.-]{0,63}$/;
export const WEBHOOKS = ['notify', 'ping'] as const;

const settingsSchema = z.object({
  schedule: z.optional(z.string()),
  timeZone: z.optional(z.string()),
  staleAfter: z.optional(z.union([z.number(), z.string()])),
  enabled: z.optional(z.boolean()),
});
export const SETTINGS = Object.keys(settingsSchema.shape);

export const definitionSchema = z.extend(z.omit(requestSchema, { rollback: true, dryRun: true }), {
  ...settingsSchema.shape,
  notify: z.optional(z.string()),
  ping: z.optional(z.string()),
});

/** A request is the same kind of request whatever these hold, so it can be checked before their variables are known. */
const SEPARABLE: readonly string[] = [...KINDS, ...WEBHOOKS, 'to', 'headers', 'checksum', 'mirrors', 'hostKey', 'tags'];

function checkName(name: string): string {
  if (DATASET_NAME.test(name)) return name;
  const rule = 'Use up to 64 ASCII letters, digits, dots, dashes and underscores, and start with a letter or a digit.';
  throw invalidField('dataset', `"${printable(name.slice(0, 80))}" cannot name a dataset. ${rule}`);
}

/** Checks the settings. `checkedRequest` checks the rest. */
export function datasetOf(name: string, definition: Definition): Dataset {
  const [late] = SETTINGS.filter((field) => variablesIn(definition[field]).length > 0);
  if (late) throw invalidField(late, 'A deployment takes no variable here. Write the value itself.');
  const { schedule, timeZone = 'UTC', staleAfter, enabled = true } = validate(settingsSchema, definition, 'dataset');
  const staleAfterMs = staleAfter === undefined ? undefined : parseDuration(String(staleAfter));
  if (staleAfter !== undefined && !staleAfterMs)
    throw invalidField('staleAfter', 'Give a duration, such as 36h or 45d.');
  Schedule.checkZone(timeZone);
  return {
    name: checkName(name),
    definition,
    schedule: schedule === undefined ? undefined : new Schedule(schedule, timeZone),
    timeZone,
    staleAfterMs,
    enabled,
  };
}

/** The text of `to`, `notify` or `ping`, with `{dataset}` filled in. Its variables are still to be expanded. */
export function addressIn({ name, definition }: Dataset, field: 'to' | 'notify' | 'ping'): string | undefined {
  const written = definition[field] ?? (field === 'to' ? '{dataset}/' : undefined);
  if (written !== undefined && typeof written !== 'string') throw invalidField(field, 'Give one text.');
  return written?.replace(/(?<!\$)\{dataset\}/g, name);
}

/** The dataset as an ordinary request. Its variables are still to be expanded. */
export function writtenRequest(dataset: Dataset): Definition {
  const { schedule, timeZone, staleAfter, enabled, notify, ping, ...request } = dataset.definition;
  const hasRecord = request.url === undefined || request.versioned === true;
  return { ...(hasRecord && { label: dataset.name }), ...request, to: addressIn(dataset, 'to') };
}

export function filled(fields: Definition, values: Values): Definition {
  return coerce(definitionSchema, expand(fields, values)) as Definition;
}

export function webhookUrl(dataset: Dataset, field: 'notify' | 'ping', values: Values): string | undefined {
  const url = expand({ [field]: addressIn(dataset, field) }, values)[field];
  if (url === undefined || (isHttpUrl(url) && isValidUrl(url))) return url;
  throw invalidField(field, 'Give a URL that starts with https:// or http://.');
}

/** A misspelt placeholder would be the name of one folder for all datasets, or all days. */
function assertPlaceholdersKnown({ to }: Definition): void {
  const rest = typeof to === 'string' ? to.replace(/\{\{date[^{}]*\}\}|\{date([-+:][^{}]*)?\}|\$\{[^{}]*\}/g, '') : '';
  const unknown = rest.match(/\{+[^{}]*\}+/g)?.find((each) => each !== '{dataset}');
  if (unknown === undefined) return;
  const hint = didYouMean(unknown, ['{dataset}', '{date}']) || ' Write {dataset} or {date}, or use layout.';
  throw invalidField('to', `There is no placeholder ${printable(unknown.slice(0, 80))}.${hint}`);
}

/**
 * Checks as much of a dataset as these values allow. Gives the request, with a stand-in for an address whose variable
 * has no value, or nothing if too little of it is known.
 */
export function checkedRequest(dataset: Dataset, values: Values): ReturnType<typeof checkRequest> | undefined {
  const isKnown = (value: unknown): boolean => unsetIn(value, values) === undefined;
  assertPlaceholdersKnown(dataset.definition);
  return masking(values, () => {
    for (const field of WEBHOOKS) if (isKnown(dataset.definition[field])) webhookUrl(dataset, field, values);
    const fields = Object.entries(writtenRequest(dataset));
    const late = fields.filter(([, value]) => !isKnown(value)).map(([field]) => field);
    const known = filled(Object.fromEntries(fields.filter(([field]) => !late.includes(field))), values);
    if (!late.every((field) => SEPARABLE.includes(field))) return void validate(requestSchema, known, 'dataset');
    const [kind] = KINDS.filter((field) => late.includes(field));
    return checkRequest({ ...known, ...(kind && { [kind]: kind === 'files' ? [] : 'https://example.org/' }) });
  });
}
