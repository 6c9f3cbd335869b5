// Asking a token endpoint, by RFC 6749.
import type { Clock } from '../../../clock.js';
import { RangehaulError } from '../../../errors.js';
import { Scope } from '../../../signals.js';
import { decodeText } from '../../../text.js';
import { KiB, MINUTE, SECOND } from '../../../units.js';
import { VERSION } from '../../../version.js';
import { LoginRefused, mayPass } from '../../faults.js';
import { basicAuthorization } from '../../network/basic-auth.js';
import { statusError } from '../../status.js';
import { type Exchange, type SendOptions, smallBody } from '../../transport.js';
import { redactUrl, type Url } from '../../url.js';
import type { OAuthClient, OAuthSettings } from './client.js';

/** For all the requests of one renewal. */
export const RENEWAL_MS = 20 * SECOND;
const MAX_REPLY_BYTES = 256 * KiB;
/** For a token that comes without one. A 401 renews it sooner. */
const USUAL_LIFETIME_MS = 60 * MINUTE;

/** Only these codes are ever shown. The rest of an error's body may quote the request. */
const REMEDIES: Record<string, string> = {
  invalid_client: 'Check client_id and client_secret.',
  unauthorized_client: 'Check client_id and client_secret, and that the client may use this grant.',
  unsupported_grant_type: 'It does not offer this grant.',
  invalid_scope: 'Check scope.',
  invalid_target: 'Check resource and audience.',
  invalid_request: 'Check scope and parameters.',
  access_denied: "Check the account's rights.",
};

export interface Token {
  access: string;
  expiresAtMs: number;
  /** Shortly before that, so that no request sets out with a token that expires on the way. */
  staleAtMs: number;
  refresh?: string;
  /** What the endpoint has accepted. */
  authMethod?: AuthMethod;
}

/** RFC 6749 has the id and the secret escaped inside a Basic header, but some providers do not unescape them. */
type AuthMethod = NonNullable<OAuthSettings['auth_method']> | 'unescaped_basic';

export type Post = (
  url: Url,
  headers: Record<string, string>,
  options: Pick<SendOptions, 'signal' | 'form'>,
) => Promise<Exchange>;

type Grant = { grant_type: string } & Record<string, string>;
type Answer = Pick<Exchange, 'status' | 'headers'> & { body: Record<string, unknown> };

/** Rejects with `LoginRefused` if asking again would not help. */
export async function requestToken(
  client: OAuthClient,
  previous: Token | undefined,
  { clock, post }: { clock: Clock; post: Post },
): Promise<Token> {
  const { settings, tokenUrl } = client;
  const scope = new Scope();
  const silence = new RangehaulError('timeout', `${redactUrl(tokenUrl.href)} does not answer the request for a token.`);
  const cancel = clock.after(RENEWAL_MS, () => scope.abort(silence));
  const authMethods = previous?.authMethod ? [previous.authMethod] : authMethodsFor(settings);
  const ask = async (grant: Grant): Promise<Answer> => {
    for (; ; authMethods.shift()) {
      const answer = await send(client, grant, authMethods[0], post, scope.signal);
      if (authMethods.length === 1 || !mayRefuseClient(answer)) return answer;
    }
  };
  try {
    const [grant, fallback] = grantsFor(settings, previous) as [Grant, Grant?];
    const askedAtMs = clock.now();
    let [used, answer] = [grant, await ask(grant)];
    if (fallback && [400, 401, 403].includes(answer.status)) [used, answer] = [fallback, await ask(fallback)];
    if (answer.status !== 200 || answer.body.error) throw refusal(tokenUrl, used, answer, clock.now());
    const token = tokenIn(answer.body, tokenUrl, askedAtMs);
    return { ...token, refresh: token.refresh ?? used.refresh_token, authMethod: authMethods[0] };
  } finally {
    cancel();
  }
}

/** A refresh comes first, because providers count each login as a new session. */
function grantsFor({ username, password, refresh_token, scope }: OAuthSettings, previous: Token | undefined): Grant[] {
  const refresh = previous?.refresh ?? refresh_token;
  const scoped = scope === undefined ? undefined : { scope };
  const refreshing: Grant[] = refresh ? [{ grant_type: 'refresh_token', refresh_token: refresh }] : [];
  if (username && password) return [...refreshing, { grant_type: 'password', username, password, ...scoped }];
  return refresh_token ? refreshing : [{ grant_type: 'client_credentials', ...scoped }];
}

/** The ways to send the client's secret, in the order in which they are tried. */
function authMethodsFor({ auth_method: given, client_id, client_secret }: OAuthSettings): AuthMethod[] {
  if (!client_secret || given === 'client_secret_post') return ['client_secret_post'];
  const methods: AuthMethod[] = given ? [given] : ['client_secret_basic', 'client_secret_post'];
  const isEscaped = [client_id, client_secret].some((text) => formEncoded(text) !== text);
  return isEscaped ? [...methods, 'unescaped_basic'] : methods;
}

function mayRefuseClient({ status, body: { error } }: Answer): boolean {
  const aboutClient = [undefined, 'invalid_client', 'unauthorized_client', 'invalid_request'];
  return aboutClient.includes(error as string) && (status === 400 || status === 401);
}

async function send(
  { settings, tokenUrl }: OAuthClient,
  grant: Grant,
  authMethod: Token['authMethod'],
  post: Post,
  signal: AbortSignal,
): Promise<Answer> {
  const { client_id, client_secret, parameters } = settings;
  const headers: Record<string, string> = { 'user-agent': `rangehaul/${VERSION}`, accept: 'application/json' };
  const form = new URLSearchParams({ ...parameters, ...grant });
  if (client_secret && authMethod !== 'client_secret_post') {
    const login = [client_id, client_secret].map(authMethod === 'unescaped_basic' ? String : formEncoded);
    headers.authorization = basicAuthorization(login.join(':'));
  } else {
    form.set('client_id', client_id);
    if (client_secret) form.set('client_secret', client_secret);
  }
  const reply = await post(tokenUrl, headers, { signal, form: String(form) });
  return { status: reply.status, headers: reply.headers, body: objectIn(await smallBody(reply, MAX_REPLY_BYTES)) };
}

function formEncoded(text: string): string {
  return String(new URLSearchParams({ '': text })).slice(1);
}

/** Empty for anything but a JSON object. */
function objectIn(bytes: Buffer): Answer['body'] {
  try {
    return { ...JSON.parse(decodeText(bytes)) };
  } catch {
    return {};
  }
}

function tokenIn(body: Answer['body'], url: Url, askedAtMs: number): Token {
  const { access_token: access, refresh_token: refresh, token_type: type, expires_in: seconds } = body;
  if (typeof access !== 'string' || !/^[!-~]+$/.test(access))
    throw refused(url, 'answered with no access token. Check that token_url is the token endpoint.');
  if (/^(dpop|mac)$/i.test(String(type)))
    throw refused(url, `gives ${type} tokens, and only Bearer tokens are supported.`);
  const lifetimeMs = Number(seconds) > 0 ? Math.min(Number(seconds), 2 ** 31) * SECOND : USUAL_LIFETIME_MS;
  const expiresAtMs = askedAtMs + lifetimeMs;
  const staleAtMs = expiresAtMs - Math.min(MINUTE, lifetimeMs / 10);
  return { access, expiresAtMs, staleAtMs, refresh: typeof refresh === 'string' && refresh ? refresh : undefined };
}

function refusal(url: Url, { grant_type: grant }: Grant, answer: Answer, nowMs: number): RangehaulError {
  const { status, body } = answer;
  const error = statusError({ ...answer, url }, nowMs);
  if (mayPass(error)) return error;
  const remedies: Record<string, string> = {
    ...REMEDIES,
    invalid_grant:
      grant === 'refresh_token'
        ? 'The refresh token has expired, or has been used elsewhere. Get a new one.'
        : `Check ${grant === 'password' ? 'username and password' : 'client_id and client_secret'}.`,
  };
  const code = Object.keys(remedies).find((each) => each === body.error);
  const usual = [400, 401, 403].includes(status) ? 'Check the OAuth settings.' : 'Check token_url.';
  return refused(
    url,
    `refuses the ${grant} grant (HTTP ${status}${code ? `, ${code}` : ''}). ${code ? remedies[code] : usual}`,
  );
}

function refused(url: Url, problem: string): LoginRefused {
  return new LoginRefused({ code: 'unauthorized', message: `${redactUrl(url.href)} ${problem}` }, url.host);
}
