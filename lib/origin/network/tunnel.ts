import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import type { Socket } from 'node:net';
import { RangehaulError } from '../../errors.js';
import { formatDuration, SECOND } from '../../units.js';
import type { Url } from '../url.js';
import { proxyLogin } from './basic-auth.js';
import { networkError, proxyRefusal } from './errors.js';
import { serverName, tlsOptions } from './tls-settings.js';

/** The proxy has to reach the host before it answers. */
const TUNNEL_TIMEOUT_MS = 30 * SECOND;

/** The signal covers only the opening. */
export type Tunnel = (to: Pick<Url, 'hostname' | 'port'>, signal: AbortSignal) => Promise<Socket>;

/** Reaches hosts through a proxy's CONNECT. What goes wrong before a tunnel stands is the proxy's fault. */
export async function tunnelThrough(proxy: Url, ca: string | undefined): Promise<Tunnel> {
  const trust = proxy.secure ? await tlsOptions({ ca }, proxy) : {};
  return async ({ hostname, port }, signal) => {
    const authority = `${hostname.includes(':') ? `[${hostname}]` : hostname}:${port}`;
    const request = (proxy.secure ? https : http).request({
      ...trust,
      method: 'CONNECT',
      host: proxy.hostname,
      port: proxy.port,
      servername: serverName(proxy),
      path: authority,
      headers: { host: authority, connection: 'keep-alive', ...proxyLogin(proxy) },
      agent: false,
      insecureHTTPParser: true,
      signal,
    } as https.RequestOptions);
    const silence = `The proxy ${proxy.host} opened no tunnel to ${authority} in ${formatDuration(TUNNEL_TIMEOUT_MS)}.`;
    const timer = setTimeout(() => request.destroy(new RangehaulError('network', silence)), TUNNEL_TIMEOUT_MS);
    const [{ statusCode, headers }, socket] = await once(request.end(), 'connect')
      .catch((error: Error) => Promise.reject(networkError(error, proxy, { isProxy: true })))
      .finally(() => clearTimeout(timer));
    if (statusCode >= 200 && statusCode < 300) return socket;
    socket.destroy();
    throw proxyRefusal(proxy, authority, statusCode, headers['proxy-authenticate']);
  };
}
