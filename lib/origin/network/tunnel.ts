import http from 'node:http';
import https from 'node:https';
import type { Socket } from 'node:net';
import { RangehaulError } from '../../errors.js';
import { formatDuration, SECOND } from '../../units.js';
import type { Url } from '../url.js';
import { networkError, proxyRefusal } from './errors.js';
import { loginAt } from './route.js';
import { serverName, tlsOptions } from './tls-settings.js';

/** The proxy has to reach the host before it answers. */
const TUNNEL_TIMEOUT_MS = 30 * SECOND;

/** The signal covers only the opening. */
export type Tunnel = (to: Pick<Url, 'hostname' | 'port'>, signal: AbortSignal) => Promise<Socket>;

/** Reaches hosts through a proxy's CONNECT. What goes wrong before a tunnel stands is the proxy's fault. */
export async function tunnelThrough(proxy: Url, ca: string | undefined): Promise<Tunnel> {
  const trust = proxy.secure ? await tlsOptions({ ca }, proxy) : {};
  return ({ hostname, port }, signal) =>
    new Promise((resolve, reject) => {
      signal.throwIfAborted();
      const authority = `${hostname.includes(':') ? `[${hostname}]` : hostname}:${port}`;
      const request = (proxy.secure ? https : http).request({
        ...trust,
        method: 'CONNECT',
        host: proxy.hostname,
        port: proxy.port,
        servername: serverName(proxy),
        path: authority,
        headers: { host: authority, connection: 'keep-alive', ...loginAt(proxy) },
        agent: false,
        insecureHTTPParser: true,
      } as https.RequestOptions);
      const silence = `The proxy ${proxy.host} opened no tunnel to ${authority} in ${formatDuration(TUNNEL_TIMEOUT_MS)}.`;
      const timer = setTimeout(() => request.destroy(new RangehaulError('network', silence)), TUNNEL_TIMEOUT_MS);
      const abort = (): void => void request.destroy();
      signal.addEventListener('abort', abort);
      request.once('close', () => {
        clearTimeout(timer);
        signal.removeEventListener('abort', abort);
      });
      request.on('error', (error) => reject(networkError(error, proxy, { isProxy: true })));
      request.once('connect', ({ statusCode = 0, headers }, socket) => {
        if (statusCode >= 200 && statusCode < 300) return resolve(socket);
        socket.destroy();
        reject(proxyRefusal(proxy, authority, statusCode, headers['proxy-authenticate']));
      });
      request.end();
    });
}
