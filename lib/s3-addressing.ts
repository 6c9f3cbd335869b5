// Where a request to a custom S3 endpoint names its bucket.
import type { Environment } from './environment.js';
import { invalidField, RangehaulError } from './errors.js';

/** `https://store.example/bucket/key`, or `https://bucket.store.example/key`. */
export const ADDRESSING_STYLES = ['path', 'virtual'] as const;
export type Addressing = (typeof ADDRESSING_STYLES)[number];

export const ADDRESSING_VARIABLE = 'RANGEHAUL_S3_ADDRESSING';

const isAddressing = (style: unknown): style is Addressing => ADDRESSING_STYLES.includes(style as Addressing);

export function checkAddressing(field: string, style: unknown): void {
  if (style !== undefined && !isAddressing(style)) throw invalidField(field, 'Give path or virtual.');
}

/** The choice travels with the endpoint and the credentials, which come from the environment too. */
export function withAddressing(env: Environment, style: Addressing | undefined): Environment {
  checkAddressing('s3Addressing', style);
  return style ? { ...env, [ADDRESSING_VARIABLE]: style } : env;
}

export function addressingIn(env: Environment): Addressing | undefined {
  const style = env[ADDRESSING_VARIABLE] || undefined;
  if (style === undefined || isAddressing(style)) return style;
  throw new RangehaulError('invalid_request', `${ADDRESSING_VARIABLE} must be path or virtual.`);
}
