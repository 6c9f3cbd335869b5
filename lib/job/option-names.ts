// An option has two names: a flag on the command line, and a field in a request or in rangehaul.yaml.
// A message starts with the field that is at fault, if any, and names every other option by its flag.
import { requestSchema } from './request-schema.js';

/** The names that are not the field's own in kebab case. Those in capitals are arguments. */
const IRREGULAR: Record<string, string> = {
  url: 'URL',
  source: 'SOURCE',
  archive: 'ARCHIVE',
  to: 'TO',
  rollback: 'VERSION',
  columns: '--column',
  headers: '--header',
  mirrors: '--mirror',
  tags: '--tag',
  trustHosts: '--trust-host',
};

export function flagOf(field: string): string {
  return IRREGULAR[field] ?? `--${field.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`;
}

/** The command has no way to give `files`: its flag --files is another thing. */
const FIELDS = Object.keys(requestSchema.shape).filter((field) => field !== 'files');

export function fieldOf(flag: string): string | undefined {
  return FIELDS.find((field) => flagOf(field) === flag);
}

/** For a job's error, as the command shows it: `maxDelete: …` becomes `--max-delete: …`. */
export function withLeadingFlag(message: string): string {
  return message.replace(/^(\w+)(\.\S+)?(?=: )/, (whole, name) => (FIELDS.includes(name) ? flagOf(name) : whole));
}

/** For a message about a dataset, which has fields and takes no flags: `--max-delete` becomes `maxDelete`. */
export function withFieldNames(message: string): string {
  return message.replace(/(?<=^|[\s(])--[a-z-]+/g, (flag) => {
    const field = fieldOf(flag);
    return field === undefined ? flag : `\`${field}\``;
  });
}
