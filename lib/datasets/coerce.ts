// Values as people write them: "4" for 4, 2026 for "2026", and one value for a list of one. The schema says which is meant.
import type * as z from 'zod/mini';
import { invalidField } from '../errors.js';
import { didYouMean } from './nearest.js';

type Schema = z.core.$ZodType;

const BOOLEANS: Record<string, boolean> = { true: true, yes: true, on: true, false: false, no: false, off: false };

/** These name files and accounts of one machine, and a datasets file also serves a stack. */
const FLAGS_OF_RUN = ['identity', 'ca', 'cert', 'key', 'oauth', 'plugin', 'profile'];

export const isFields = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

/** Refuses only a field that the schema does not have. What cannot be made to fit is left for validation to refuse. */
export function coerce(schema: Schema, value: unknown, path: readonly string[] = []): unknown {
  const { def } = (schema as z.core.$ZodTypes)._zod;
  switch (def.type) {
    case 'optional':
      return coerce(def.innerType, value, path);
    case 'union':
      return coerce(choose(def.options, value), value, path);
    case 'string':
      if (isFields(value))
        throw invalidField(
          path.join('.'),
          "Expected a text. In YAML, one that starts with { needs quotes, as in '{name}'.",
        );
      return typeof value === 'number' || typeof value === 'boolean' ? String(value) : value;
    case 'number':
      return isNumeral(value) ? Number(value) : value;
    case 'boolean':
      return typeof value === 'string' && Object.hasOwn(BOOLEANS, value.toLowerCase())
        ? BOOLEANS[value.toLowerCase()]
        : value;
    case 'array':
      return [value].flat().map((item, index) => coerce(def.element, item, [...path, String(index)]));
    case 'record': {
      const keys = def.keyType._zod.values;
      const schemas = keys && Object.fromEntries([...keys].map((key) => [key, def.valueType]));
      // Validation would drop this name without a word.
      if (isFields(value) && Object.hasOwn(value, '__proto__'))
        throw invalidField([...path, '__proto__'].join('.'), 'This name cannot be used. Choose another.');
      return coerceFields(value, path, (name) => (schemas ? schemaOf(name, schemas, path) : def.valueType));
    }
    case 'object':
      return coerceFields(value, path, (name) => schemaOf(name, def.shape, path));
    default:
      return value;
  }
}

const isNumeral = (value: unknown): boolean => typeof value === 'string' && /^-?\d+(\.\d+)?$/.test(value);

function choose(options: readonly Schema[], value: unknown): Schema {
  const type = Array.isArray(value) ? 'array' : typeof value === 'number' || isNumeral(value) ? 'number' : 'string';
  const ofType = (wanted: string): Schema | undefined => options.find(({ _zod }) => _zod.def.type === wanted);
  return ofType(type) ?? ofType('string') ?? (options[0] as Schema);
}

function coerceFields(value: unknown, path: readonly string[], schemaFor: (name: string) => Schema): unknown {
  if (!isFields(value)) return value;
  const fields = Object.entries(value).map(([name, item]) => [name, item, schemaFor(name)] as const);
  const given = fields.filter(([, item]) => item !== null && item !== undefined);
  return Object.fromEntries(given.map(([name, item, schema]) => [name, coerce(schema, item, [...path, name])]));
}

function schemaOf(name: string, schemas: Readonly<Record<string, Schema>>, path: readonly string[]): Schema {
  if (Object.hasOwn(schemas, name)) return schemas[name] as Schema;
  const hint = FLAGS_OF_RUN.includes(name)
    ? ` Give --${name} to rangehaul run, which applies it to every dataset.`
    : didYouMean(name, Object.keys(schemas)) || ' Check its spelling.';
  throw invalidField([...path, name.slice(0, 80)].join('.'), `There is no such field.${hint}`);
}
