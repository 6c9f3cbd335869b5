// Reading secrets, and keeping what was read for a while.
import { GetSecretValueCommand, type SecretsManagerClient } from '@aws-sdk/client-secrets-manager';
import type { Clock } from '../clock.js';
import { decodeValidText } from '../text.js';
import { serviceError } from './sdk.js';

/** Without the white space around it, or nothing if it is not UTF-8. `what` names the secret in an error. */
export async function secretText(client: SecretsManagerClient, id: string, what: string): Promise<string | undefined> {
  const value = await client.send(new GetSecretValueCommand({ SecretId: id })).catch((error: unknown) => {
    throw serviceError(`Secrets Manager, asked for ${what},`, error);
  });
  return (value.SecretString ?? decodeValidText(value.SecretBinary ?? new Uint8Array()))?.trim();
}

/** Callers that come together share one read. A failed read is not kept. */
export class SecretCache<Value> {
  readonly #clock: Clock;
  readonly #freshMs: number;
  readonly #entries = new Map<string, { value: Promise<Value>; staleAtMs: number }>();

  constructor(clock: Clock, freshMs: number) {
    this.#clock = clock;
    this.#freshMs = freshMs;
  }

  get(name: string, read: () => Promise<Value>): Promise<Value> {
    const cached = this.#entries.get(name);
    if (cached && this.#clock.now() < cached.staleAtMs) return cached.value;
    const value = read();
    this.#entries.set(name, { value, staleAtMs: this.#clock.now() + this.#freshMs });
    value.catch(() => this.forget(name));
    return value;
  }

  forget(name: string): void {
    this.#entries.delete(name);
  }
}
