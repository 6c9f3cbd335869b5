import { constants } from 'node:crypto';
import { readFileSync } from 'node:fs';
import http from 'node:http';
import type { ConnectionOptions } from 'node:tls';
import { RangehaulError, systemCode } from '../../errors.js';
import { SECOND } from '../../units.js';
import type { Url } from '../url.js';
import { withReadBuffer } from './read-buffer.js';

const POOLING = { keepAlive: true, maxFreeSockets: 1024, timeout: 15 * SECOND };

/** How TLS is spoken to one host. Certificates and the key are PEM text. */
export interface TlsSettings {
  /** To trust beside the usual ones. */
  ca?: string;
  /** To show to the host. */
  cert?: string;
  key?: string;
  insecure?: boolean;
}

interface Route {
  protocol: string;
  host: string;
  port: number;
  path: string;
  headers?: Record<string, string>;
}

/** Plain HTTP is sent to a proxy with the whole URL as its target. HTTPS is tunnelled by the agent instead. */
export function routeTo(url: Url, proxy: Url | undefined): Route {
  const via = url.secure ? undefined : proxy;
  const { secure, hostname, port } = via ?? url;
  return {
    protocol: secure ? 'https:' : 'http:',
    host: hostname,
    port,
    path: via ? url.href : url.target,
    headers: via && loginAt(via),
  };
}

function loginAt({ login }: Url): Record<string, string> | undefined {
  return login ? { 'proxy-authorization': basicAuthorization(login) } : undefined;
}

export function basicAuthorization(login: string): string {
  return `Basic ${Buffer.from(login).toString('base64')}`;
}

/** TLS and the proxy code load only when a URL needs them. A proxy is always verified, and shown no certificate. */
export async function createAgent(url: Url, proxy: Url | undefined, settings: TlsSettings): Promise<http.Agent> {
  if (routeTo(url, proxy).protocol === 'http:') return withReadBuffer(new http.Agent(POOLING));
  const { ca } = settings;
  const options = { ...POOLING, ...(await tlsOptions(url.secure ? settings : { ca }, url)) };
  if (!proxy || !url.secure) return withReadBuffer(new (await import('node:https')).Agent(options));
  const { TunnelAgent } = await import('./tunnel.js');
  const trust = proxy.secure ? await tlsOptions({ ca }, proxy) : {};
  return new TunnelAgent(proxy, { ...trust, headers: loginAt(proxy) }, options);
}

async function tlsOptions({ ca, cert, key, insecure }: TlsSettings, { host }: Url): Promise<ConnectionOptions> {
  // Said outright, so that NODE_TLS_REJECT_UNAUTHORIZED has no say.
  const rejectUnauthorized = !insecure;
  if (ca === undefined && cert === undefined && !insecure) return { rejectUnauthorized };
  const tls = await import('node:tls');
  try {
    const secureContext = tls.createSecureContext({
      // Naming any CA replaces all the usual ones, those of NODE_EXTRA_CA_CERTS included.
      ca: ca === undefined ? undefined : [...tls.rootCertificates, ...nodeExtraCa(), ca],
      cert,
      key,
      secureOptions: insecure ? constants.SSL_OP_LEGACY_SERVER_CONNECT : undefined,
    });
    return { rejectUnauthorized, secureContext };
  } catch (cause) {
    const message = `The client certificate for ${host} cannot be used (${systemCode(cause)}). Give it and its own key as PEM, with no passphrase.`;
    throw new RangehaulError('certificate', message);
  }
}

function nodeExtraCa(): string[] {
  try {
    return [readFileSync(process.env.NODE_EXTRA_CA_CERTS ?? '', 'utf8')];
  } catch {
    return [];
  }
}
