import type { SecretsManagerClient } from '@aws-sdk/client-secrets-manager';
import * as z from 'zod/mini';
import type { Clock } from '../clock.js';
import { RangehaulError } from '../errors.js';
import type { CredentialSource, RequestHeaders } from '../origin/login/credentials.js';
import { isOAuth, OAuthClient } from '../origin/login/oauth/client.js';
import { basicAuthorization } from '../origin/network/basic-auth.js';
import type { TlsSettings } from '../origin/network/tls-settings.js';
import type { Url } from '../origin/url.js';
import { MINUTE } from '../units.js';
import { type SecretBinding, secretBindingsShape, secretsByOrigin } from './secret-bindings.js';
import { type IndexSource, secretIndex } from './secret-index.js';
import { keysIn, type SecretKeys } from './secret-keys.js';
import { SecretCache, secretText } from './secrets-manager.js';

/** Not every origin answers a stale token with the 401 that has it read again. */
const CACHE_MS = 5 * MINUTE;

const headerValue = z.string().check(z.regex(/^\P{Cc}+$/u));
const bearer = (token: string): RequestHeaders => ({ authorization: `Bearer ${token.replace(/^Bearer /i, '')}` });

const secretShape = z.union([
  z.object({ headers: z.record(z.string().check(z.regex(/^[\w!#$%&'*+.^`|~-]+$/)), headerValue) }),
  z.object({ username: z.string(), password: z.string() }),
  z.object({ token: headerValue }),
]);
const pem = z.optional(z.string().check(z.includes('-----BEGIN ')));
const tlsShape = z.object({ cert: pem, key: pem, ca: pem });

interface Secret extends SecretKeys {
  login?: RequestHeaders | OAuthClient;
  tls: TlsSettings;
}

interface SecretSource extends CredentialSource {
  tlsFor(url: Url): Promise<TlsSettings | undefined>;
  keysFor(url: Url): Promise<SecretKeys>;
  /** Its secret is read again when it is next needed. */
  forget(url: Url): void;
}

/** Gives what each secret holds only for the origins that it is bound to. */
export function secretCredentials(
  client: SecretsManagerClient,
  source: IndexSource<SecretBinding>,
  clock: Clock,
): SecretSource {
  const readIndex = secretIndex(client, source, secretBindingsShape, clock);
  let index: { bindings: readonly SecretBinding[]; secrets: Map<string, string> } | undefined;
  const cache = new SecretCache<Secret>(clock, CACHE_MS);

  const read = async (name: string, host: string): Promise<Secret> => {
    const text = await secretText(client, name, `the secret of ${host}`);
    if (text === undefined)
      throw new RangehaulError('unauthorized', `The secret of ${host} is not UTF-8. Store it as UTF-8.`);
    return parseSecret(text, host);
  };

  const secretOf = async (url: Url, refresh: boolean): Promise<Secret | undefined> => {
    const bindings = await readIndex();
    if (index?.bindings !== bindings) index = { bindings, secrets: secretsByOrigin(bindings) };
    const name = index.secrets.get(url.origin);
    if (name === undefined) return undefined;
    if (refresh) cache.forget(name);
    return cache.get(name, () => read(name, url.host));
  };

  const headersFor: CredentialSource = async (url, { refresh }) => (await secretOf(url, refresh))?.login;
  return Object.assign(headersFor, {
    tlsFor: async (url: Url) => (await secretOf(url, false))?.tls,
    keysFor: async (url: Url) => (await secretOf(url, false)) ?? {},
    forget: (url: Url) => cache.forget(index?.secrets.get(url.origin) ?? ''),
  });
}

function parseSecret(text: string, host: string): Secret {
  try {
    const fields: object = text.startsWith('{') ? JSON.parse(text) : { token: text };
    const keys = keysIn(fields);
    // Headers, even none, are what has a secret read again after a refusal.
    if ((keys.ssh ?? keys.bucket) && !('password' in fields)) return { ...keys, login: {}, tls: {} };
    const tls = tlsShape.parse('cert' in fields || 'ca' in fields ? fields : {});
    const rest = Object.fromEntries(Object.entries(fields).filter(([name]) => !(name in tls)));
    const isOnlyTls = (tls.cert ?? tls.ca) !== undefined && Object.keys(rest).length === 0;
    const login = isOnlyTls ? undefined : isOAuth(rest) ? new OAuthClient(rest) : toHeaders(secretShape.parse(rest));
    return { ...keys, login, tls: { ...tls, key: tls.key ?? tls.cert } };
  } catch (error) {
    if (error instanceof RangehaulError)
      throw new RangehaulError('unauthorized', `The OAuth secret of ${host} cannot be used. ${error.message}`);
    // A parser's own error would quote the secret.
    const shapes =
      'a token on one line, {"username":"…","password":"…"}, {"headers":{…}}, {"token_url":"…",…}, {"cert":"…","key":"…"}, {"username":"…","privateKey":"…","hostKey":"SHA256:…"} or {"accessKeyId":"…","secretAccessKey":"…"}';
    throw new RangehaulError('unauthorized', `The secret of ${host} cannot be used. It must hold ${shapes}.`);
  }
}

function toHeaders(secret: z.infer<typeof secretShape>): RequestHeaders {
  if ('headers' in secret) return secret.headers;
  if ('token' in secret) return bearer(secret.token);
  return { authorization: basicAuthorization(`${secret.username}:${secret.password}`) };
}
