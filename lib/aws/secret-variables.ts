// On a stack, a dataset's `${NAME}` is the text of the secret that is bound to NAME.
import type { SecretsManagerClient } from '@aws-sdk/client-secrets-manager';
import type { Clock } from '../clock.js';
import type { Variables } from '../datasets/variables.js';
import { RangehaulError } from '../errors.js';
import { MINUTE } from '../units.js';
import { unboundVariable, type VariableBinding, variableBindingsShape } from './secret-bindings.js';
import { type IndexSource, secretIndex } from './secret-index.js';
import { SecretCache, secretText } from './secrets-manager.js';

/** Long enough for the datasets that are due together to share one read. */
const CACHE_MS = MINUTE;

export function secretVariables(
  client: SecretsManagerClient,
  source: IndexSource<VariableBinding>,
  clock: Clock,
): Variables {
  const readIndex = secretIndex(client, source, variableBindingsShape, clock);
  const cache = new SecretCache<string>(clock, CACHE_MS);

  const read = async (name: string): Promise<string> => {
    const binding = (await readIndex()).find((entry) => entry.name === name);
    if (!binding) throw new RangehaulError('invalid_request', unboundVariable(name));
    const text = await secretText(client, binding.secret, `the variable ${name}`);
    if (text) return text;
    throw new RangehaulError('invalid_request', `The secret that is bound to ${name} holds no text. Give it a value.`);
  };

  return (name) => cache.get(name, () => read(name));
}
