// How one machine reaches origins: its proxies, certificates and credentials.

import { createPrivateKey, X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { systemClock } from '../clock.js';
import { LedgerHostBudget } from '../engine/hosts/budget.js';
import type { Environment } from '../environment.js';
import { invalidField, systemCode } from '../errors.js';
import { DEFAULT_CONNECTIONS } from '../job/request.js';
import { checkTimeout, sourceOptionsSchema, timeoutSchema, validate } from '../job/request-schema.js';
import { Rows } from '../job/rows.js';
import { type CredentialSource, namesHost } from '../origin/login/credentials.js';
import { netrcCredentials } from '../origin/login/netrc.js';
import type { OAuthSettings } from '../origin/login/oauth/client.js';
import { basicAuthorization } from '../origin/network/basic-auth.js';
import { NodeTransport } from '../origin/network/node-transport.js';
import { proxyFor } from '../origin/network/proxy-variables.js';
import type { TlsSettings } from '../origin/network/tls-settings.js';
import type { ClosableTransport } from '../origin/protocols/access.js';
import { type SourceRequest, withAccess } from '../origin/protocols/access.js';
import { ProtocolRouter } from '../origin/protocols/router.js';
import { Session, type SessionOptions } from '../origin/session.js';
import type { SendOptions } from '../origin/transport.js';
import type { Url } from '../origin/url.js';
import { decodeText } from '../text.js';
import { SECOND } from '../units.js';
import { ensureHomeVariable, homeFolder } from './home.js';
import { MemoryTable } from './ledger/memory-table.js';
import { oauthFor, tokensInLedger } from './oauth.js';
import { sshSettings } from './ssh-settings.js';

/** Gives a host's headers. It is called once, and again with `refresh` when the host answers 401. */
export type CredentialFunction = (options: {
  refresh: boolean;
}) => Record<string, string> | Promise<Record<string, string>>;

export interface NetworkOptions {
  /** By host name, or `host:port`. Each function's headers go to that host alone. */
  credentials?: Record<string, CredentialFunction>;
  /** `NAME:PASSWORD` for the source's host and `trustHosts`. Unlike a login in the URL, it is not kept with the job. */
  user?: string;
  /** An OAuth 2 client, or the path of a JSON file that has one. Its token is renewed as the job goes on. */
  oauth?: string | OAuthSettings;
  /** Certificates to trust beside the usual ones: PEM text, or the path of a PEM file. */
  ca?: string;
  /** A client certificate, as PEM text or a path. It is shown only to the source's host and to `trustHosts`. */
  cert?: string;
  /** Its key, in the same way, if `cert` does not hold that too. */
  key?: string;
  /** The private key for SFTP, as text or a path. By default the SSH agent's keys and those in `~/.ssh` are tried. */
  identity?: string;
}

export interface Network {
  transport: ClosableTransport;
  credentials: CredentialSource;
}

/** @param servedRoot Jobs come from an API's callers, who may read only there with this machine's keys. */
export function localNetwork(options: NetworkOptions, env: Environment, servedRoot?: string): Network {
  ensureHomeVariable();
  const netrcPath = env.NETRC ?? join(homeFolder(env), process.platform === 'win32' ? '_netrc' : '.netrc');
  const netrc = netrcCredentials(() => readFile(netrcPath).catch(() => Buffer.alloc(0)));
  const ca = options.ca === undefined ? undefined : readPem('ca', options.ca);
  const oauth =
    options.oauth === undefined ? undefined : oauthFor(options.oauth, { isServed: servedRoot !== undefined });
  const certificate = readCertificate(options);
  const login = options.user === undefined ? undefined : loginHeaders(options.user);
  const tlsFor = (_: Url, { isOwnHost, insecure }: Pick<SendOptions, 'isOwnHost' | 'insecure'>): TlsSettings => ({
    ca,
    insecure,
    ...(isOwnHost && certificate),
  });
  return {
    transport: new ProtocolRouter({
      http: new NodeTransport({ proxyFor: (url) => proxyFor(url, env), tlsFor }),
      tlsFor,
      sshFor: sshSettings(options.identity, env, { isServed: servedRoot !== undefined }),
      loadS3: async () => (await import('./s3-source.js')).s3Source(tlsFor, env, servedRoot),
    }),
    async credentials(url, { refresh, isOwnHost }) {
      if (url.scheme === 's3')
        return (await import('./s3-source.js')).hasOwnStore(env).then((has) => (has ? {} : undefined));
      const [, given] = Object.entries(options.credentials ?? {}).find(([host]) => namesHost(host, url)) ?? [];
      if (login && isOwnHost) return login;
      return given ? given({ refresh }) : (oauth?.(url, isOwnHost) ?? netrc(url, { refresh }));
    },
  };
}

export function loginHeaders(user: string): Record<string, string> {
  if (!user.includes(':')) throw invalidField('user', 'Write it as NAME:PASSWORD, or as NAME: for an empty password.');
  if (/\p{Cc}/u.test(user)) throw invalidField('user', 'It has a line break or control character. Remove it.');
  return { authorization: basicAuthorization(user) };
}

function readPem(field: 'ca' | 'cert' | 'key', given: string): string {
  const [mark, kind, tool] =
    field === 'key' ? ['PRIVATE KEY-----', 'key', 'pkey'] : ['-----BEGIN CERTIFICATE-----', 'certificate', 'x509'];
  const isText = given.includes('-----BEGIN') || given.includes('\n');
  let text = given;
  try {
    if (!isText) text = decodeText(readFileSync(given));
  } catch (error) {
    throw invalidField(field, `${given} cannot be read (${systemCode(error)}). Give the path of a PEM file.`);
  }
  if (text.includes(mark)) return text;
  const remedy = `Convert it with openssl ${tool}, or with openssl pkcs12 if it is a .p12.`;
  throw invalidField(field, `${isText ? 'The text' : given} holds no PEM ${kind}. ${remedy}`);
}

function readCertificate(options: NetworkOptions): { cert: string; key: string } | undefined {
  if (options.cert === undefined && options.key === undefined) return undefined;
  if (options.cert === undefined) throw invalidField('cert', 'A key needs its certificate.');
  const cert = readPem('cert', options.cert);
  if (options.key === undefined && !cert.includes('PRIVATE KEY-----'))
    throw invalidField('key', "The certificate's file holds no key, so give that too.");
  const key = options.key === undefined ? cert : readPem('key', options.key);
  if (/ENCRYPTED( PRIVATE KEY-----|\s)/.test(key))
    throw invalidField('key', 'It has a passphrase. Write a copy without one: openssl pkey -in KEY -out COPY');
  try {
    if (new X509Certificate(cert).checkPrivateKey(createPrivateKey(key))) return { cert, key };
  } catch {
    throw invalidField('cert', 'It or its key is damaged. Check them with openssl x509 and openssl pkey.');
  }
  throw invalidField('key', 'It is not the key of that certificate.');
}

/** A session for reading outside any job. Close it to let the process end. */
export function standaloneSession(
  options: NetworkOptions &
    SourceRequest &
    Partial<Pick<SessionOptions, 'connections' | 'home' | 'trustHosts' | 'insecure' | 'missingStatus'>> & {
      timeout?: number | string;
      onWarning?: (message: string) => void;
    },
  env: Environment,
): { session: Session; close(): Promise<void> } {
  const { connections = DEFAULT_CONNECTIONS, home, trustHosts, timeout, insecure, onWarning: onWait } = options;
  const timeoutMs =
    timeout === undefined ? undefined : checkTimeout(validate(timeoutSchema, timeout, 'timeout')) * SECOND;
  validate(sourceOptionsSchema, options, 'options');
  if (insecure) onWait?.('Certificates are not checked (--insecure).');
  const { transport, credentials } = localNetwork(options, env);
  const clock = systemClock;
  const budget = new LedgerHostBudget({ rows: new Rows(new MemoryTable(), clock), clock, transport });
  const tokens = tokensInLedger(env);
  const session = new Session({
    clock,
    transport: withAccess(transport, options),
    budget: budget.forRun(),
    credentials,
    updateToken: tokens.update,
    connections,
    home,
    trustHosts,
    timeoutMs,
    insecure,
    missingStatus: options.missingStatus,
    onWait,
  });
  return {
    session,
    async close() {
      await budget.settle();
      await session.settle();
      transport.close();
      await tokens.close();
    },
  };
}
