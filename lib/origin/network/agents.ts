import { readFileSync } from 'node:fs';
import http from 'node:http';
import type { ConnectionOptions } from 'node:tls';
import { SECOND } from '../../units.js';
import { parseUrl, type Url } from '../url.js';
import { withReadBuffer } from './read-buffer.js';

const POOLING = { keepAlive: true, maxFreeSockets: 1024, timeout: 15 * SECOND };

interface Route {
  protocol: string;
  host: string;
  port: number;
  path: string;
  headers?: Record<string, string>;
}

/** Plain HTTP is sent to a proxy with the whole URL as its target. HTTPS is tunnelled by the agent instead. */
export function routeTo(url: Url, proxy: string | undefined): Route {
  const via = proxy && !url.secure ? parseUrl(proxy) : undefined;
  const { secure, hostname, port } = via ?? url;
  return {
    protocol: secure ? 'https:' : 'http:',
    host: hostname,
    port,
    path: via ? url.href : url.target,
    headers: via?.login ? { 'proxy-authorization': basicAuthorization(via.login) } : undefined,
  };
}

export function basicAuthorization(login: string): string {
  return `Basic ${Buffer.from(login).toString('base64')}`;
}

/** TLS and the proxy code load only when a URL needs them. */
export async function createAgent(
  url: Url,
  proxy: string | undefined,
  extraCa: string | undefined,
): Promise<http.Agent> {
  if (routeTo(url, proxy).protocol === 'http:') return withReadBuffer(new http.Agent(POOLING));
  const trust = await trustOptions(extraCa);
  if (!proxy || !url.secure) return withReadBuffer(new (await import('node:https')).Agent({ ...POOLING, ...trust }));

  const { HttpsProxyAgent } = await import('https-proxy-agent');
  const agent = new HttpsProxyAgent(proxy, { ...POOLING, ...trust });
  // The agent's own options reach only the connection to the proxy, not the TLS session inside the tunnel.
  const connect = agent.connect.bind(agent);
  // It also drops a host that is an address, and the certificate would then be checked against "localhost".
  const { checkServerIdentity } = await import('node:tls');
  const identity: ConnectionOptions = {
    checkServerIdentity: (_, certificate) => checkServerIdentity(url.hostname, certificate),
  };
  agent.connect = (request, options) => connect(request, { ...options, ...trust, ...identity } as typeof options);
  agent.protocol = 'https:';
  return agent;
}

async function trustOptions(extraCa: string | undefined): Promise<Pick<ConnectionOptions, 'secureContext'>> {
  if (extraCa === undefined) return {};
  const tls = await import('node:tls');
  // Naming any CA replaces all the usual ones, those of NODE_EXTRA_CA_CERTS included.
  return { secureContext: tls.createSecureContext({ ca: [...tls.rootCertificates, ...nodeExtraCa(), extraCa] }) };
}

function nodeExtraCa(): string[] {
  try {
    return [readFileSync(process.env.NODE_EXTRA_CA_CERTS ?? '', 'utf8')];
  } catch {
    return [];
  }
}
