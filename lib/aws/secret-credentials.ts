import { GetSecretValueCommand, type SecretsManagerClient } from '@aws-sdk/client-secrets-manager';
import * as z from 'zod/mini';
import type { Clock } from '../clock.js';
import { RangehaulError } from '../errors.js';
import type { CredentialSource, RequestHeaders } from '../origin/credentials.js';
import { basicAuthorization } from '../origin/network/agents.js';
import { decodeText } from '../text.js';
import { MINUTE } from '../units.js';
import { serviceError } from './sdk.js';
import { type SecretBinding, secretsByOrigin } from './secret-bindings.js';

/** Not every origin answers a stale token with the 401 that has it read again. */
const CACHE_MS = 5 * MINUTE;

const headerValue = z.string().check(z.regex(/^\P{Cc}+$/u));
const bearer = (token: string): RequestHeaders => ({ authorization: `Bearer ${token.replace(/^Bearer /i, '')}` });

const secretShape = z.union([
  z.object({ headers: z.record(z.string().check(z.regex(/^[\w!#$%&'*+.^`|~-]+$/)), headerValue) }),
  z.object({ username: z.string(), password: z.string() }),
  z.object({ token: headerValue }),
]);

/** Gives each secret only to the origins that it is bound to. */
export function secretCredentials(
  client: SecretsManagerClient,
  bindings: readonly SecretBinding[],
  clock: Clock,
): CredentialSource {
  const secrets = secretsByOrigin(bindings);
  const cache = new Map<string, { headers: Promise<RequestHeaders>; staleAtMs: number }>();

  const read = async (secret: string, host: string): Promise<RequestHeaders> => {
    const value = await client.send(new GetSecretValueCommand({ SecretId: secret })).catch((error: unknown) => {
      throw serviceError(`Secrets Manager, asked for the secret of ${host},`, error);
    });
    return toHeaders((value.SecretString ?? decodeText(value.SecretBinary ?? new Uint8Array())).trim(), host);
  };

  return async (url, { refresh }) => {
    const secret = secrets.get(url.origin);
    if (secret === undefined) return undefined;
    const cached = cache.get(secret);
    if (cached && !refresh && clock.now() < cached.staleAtMs) return cached.headers;
    const headers = read(secret, url.host);
    cache.set(secret, { headers, staleAtMs: clock.now() + CACHE_MS });
    headers.catch(() => cache.delete(secret));
    return headers;
  };
}

function toHeaders(text: string, host: string): RequestHeaders {
  try {
    const secret = secretShape.parse(text.startsWith('{') ? JSON.parse(text) : { token: text });
    if ('headers' in secret) return secret.headers;
    if ('token' in secret) return bearer(secret.token);
    return { authorization: basicAuthorization(`${secret.username}:${secret.password}`) };
  } catch {
    // A parser's own error would quote the secret.
    const shapes = 'a token on one line, {"username":"…","password":"…"} or {"headers":{…}}';
    throw new RangehaulError('unauthorized', `The secret of ${host} cannot be used. It must hold ${shapes}.`);
  }
}
