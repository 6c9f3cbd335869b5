// A stack's list of secrets and their uses. Hundreds outgrow a function's variables, so it is itself kept in a secret.
import type { SecretsManagerClient } from '@aws-sdk/client-secrets-manager';
import type * as z from 'zod/mini';
import type { Clock } from '../clock.js';
import { RangehaulError } from '../errors.js';
import { MINUTE } from '../units.js';
import { SecretCache, secretText } from './secrets-manager.js';

/** A deployment that changes only a parameter's value changes the index without restarting the functions. */
const CACHE_MS = 5 * MINUTE;

/** The entries themselves, or the ARN of a secret that holds them as JSON. */
export type IndexSource<Entry> = readonly Entry[] | string;

/** Gives a function that resolves to the entries. It resolves to the same array until it has read them again. */
export function secretIndex<Entry>(
  client: SecretsManagerClient,
  source: IndexSource<Entry>,
  shape: z.ZodMiniType<Entry[]>,
  clock: Clock,
): () => Promise<readonly Entry[]> {
  if (typeof source !== 'string') return async () => source;

  const read = async (): Promise<Entry[]> => {
    const text = await secretText(client, source, "the stack's index of secrets");
    try {
      return shape.parse(JSON.parse(text ?? ''));
    } catch {
      // A parser's own error would quote the text, which may be a real secret that was named by mistake.
      throw new RangehaulError('internal', `${source} does not hold an index of secrets. Check the deployment.`);
    }
  };

  const cache = new SecretCache<Entry[]>(clock, CACHE_MS);
  return () => cache.get(source, read);
}
